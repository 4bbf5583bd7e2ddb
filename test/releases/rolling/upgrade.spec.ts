// One cluster goes through all the stages, so each test relies on the `beforeAll` blocks above it.
import { eventually } from '../../support/wait';
import { expectBridged, introduce } from '../../telehash/support';
import { ACCESS_RECORDS } from '../drivers/records/access';
import { PUB_RECORDS } from '../drivers/records/pub';
import { ROOM_RECORDS } from '../drivers/records/room';
import { TELEHASH_RECORDS } from '../drivers/records/telehash';
import { ZAX_RECORDS } from '../drivers/records/zax';
import { CURRENT, NEWEST_RELEASE } from '../releases';
import { Cluster, ROLES } from './cluster';
import { Ledger } from './ledger';
import { linkBare, linkBareAt, untilAnswered } from './placement';
import { PUB_TRAFFIC } from './traffic/pub';
import { ROOM_TRAFFIC, attendAsMember } from './traffic/room';
import { TELEHASH_TRAFFIC } from './traffic/telehash';
import { ZAX_TRAFFIC } from './traffic/zax';

const RECORDS = { ...ZAX_RECORDS, ...TELEHASH_RECORDS, ...ACCESS_RECORDS, ...ROOM_RECORDS, ...PUB_RECORDS };
const TRAFFIC = { ...ZAX_TRAFFIC, ...TELEHASH_TRAFFIC, ...ROOM_TRAFFIC, ...PUB_TRAFFIC };

/** Each stage replaces one side with `build`. */
const STAGES = [
  { stage: 'old + new', replaced: 1, build: CURRENT, isMixed: true },
  { stage: 'new + new', replaced: 0, build: CURRENT, isMixed: false },
  { stage: 'new + old', replaced: 1, build: NEWEST_RELEASE, isMixed: true },
  { stage: 'old + old again', replaced: 0, build: NEWEST_RELEASE, isMixed: false },
];

/** A gateway sends half of the handshakes that are new to it to each router, so one of these goes to the wrong one. */
const MOVING_ENDPOINTS = 24;

const cluster = new Cluster();
const ledger = new Ledger();

beforeAll(async () => {
  await cluster.start(NEWEST_RELEASE);
  await ledger.open(cluster.sides[0].front);
});

function testEveryStage() {
  test("every replica's status has both replicas of every role", async () => {
    for (const replica of cluster.running) {
      await eventually(async () => {
        const counts = await Promise.all(ROLES.map((role) => replica.metric('replicas', { role })));
        expect(counts).toEqual(ROLES.map(() => 2));
        return true;
      });
    }
  });

  test('both sides store more, and both have all that was ever acknowledged', async () => {
    for (const { front } of cluster.sides) await ledger.addThrough(front);
    for (const { front } of cluster.sides) await ledger.expectWholeAt(front);
  });
}

function testNothingUnreadable() {
  test('no replica has failed to read a frame or a record', async () => {
    expect(await cluster.takeUnreadable()).toEqual([]);
  });
}

describe('old + old', () => {
  testEveryStage();
  testNothingUnreadable();
});

describe.each(STAGES)('$stage', ({ replaced, build, isMixed }) => {
  let side, other;

  beforeAll(() => {
    side = cluster.sides[replaced];
    other = cluster.otherThan(side);
  });

  describe('once the outgoing router has stopped', () => {
    let alice, bob, handshake;

    beforeAll(async () => {
      alice = await linkBareAt({ gateway: side.front, router: side.back });
      bob = await linkBareAt({ gateway: other.front, router: side.back });
      handshake = await introduce(alice, bob);
      await cluster.stop(side.back);
    });

    // These endpoints have no timers, so only the relay can start their next handshake.
    test('the other router takes over its links, at both gateways, and their bridge goes on', async () => {
      for (const endpoint of [alice, bob]) await untilAnswered(endpoint);
      await expectBridged(bob, handshake, alice);
      await expectBridged(alice, await introduce(bob, alice), bob);
    });
  });

  describe('once the side is replaced', () => {
    let outgoing, endpoints, attendant;

    beforeAll(async () => {
      // The router is still running if a name filter has left out the block above.
      if (side.back.child.running) await cluster.stop(side.back);
      outgoing = side.front;
      await ledger.uploadWhileStopping(outgoing, () => cluster.stop(outgoing));
      endpoints = await Promise.all(Array.from({ length: MOVING_ENDPOINTS }, () => linkBare(other.front)));
      attendant = await attendAsMember(other.front);
      await cluster.startSide(side, build);
    });

    testEveryStage();

    test('the incoming router hands over the handshakes of links that the other holds', async () => {
      const routerTokens = () => endpoints.map(({ exchange }) => exchange.remoteToken);
      const tokensBefore = routerTokens();
      const handshakesBefore = await side.back.metric('telehash_handshakes_total');
      for (const endpoint of endpoints) {
        await endpoint.useNewSocket(side.front.document.telehash);
        endpoint.link.sync();
      }
      await eventually(() => endpoints.every(({ exchange }) => exchange.inSync));
      expect(routerTokens()).toEqual(tokensBefore);
      expect(await side.back.metric('telehash_handshakes_total')).toBeGreaterThan(handshakesBefore);
    });

    test('the incoming room learns who was there before it', async () => {
      await (await attendAsMember(side.front)).sees(attendant);
    });

    test('the incoming DHT seed keeps its hashname, and opens lines to the other in v1 and v2', async () => {
      expect(side.front.document.telehashV2.hashname).toBe(outgoing.document.telehashV2.hashname);
      for (const protocol of ['v1', 'v2']) {
        await eventually(async () => (await side.front.metric('dht_lines', { protocol })) > 0);
      }
    });

    if (isMixed) {
      // The incoming side is new in one mixed stage and old in the other, so records cross in both directions.
      describe('stored by the incoming side and opened by the other', () => {
        test.each(Object.keys(RECORDS))('%s', async (name) => {
          const open = await RECORDS[name](side.front, cluster.wakeService);
          await open(other.front);
        });
      });

      describe.each(['from old to new', 'from new to old'])('%s', (direction) => {
        let near, far;

        beforeAll(() => {
          const nearBuild = direction === 'from old to new' ? NEWEST_RELEASE : CURRENT;
          near = cluster.sides.find(({ front }) => front.build === nearBuild);
          far = cluster.otherThan(near);
        });

        test.each(Object.keys(TRAFFIC))('%s', (name) => TRAFFIC[name](near, far, cluster.wakeService));
      });
    }

    testNothingUnreadable();
  });
});
