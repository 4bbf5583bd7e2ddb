import { randomBytes } from 'node:crypto';
import { boxIdOf } from '@waystation/telehash';
import { type LoadSetup, type Scenario, type Workload, acrossLanes, cyclicItem } from '../scenario.js';
import { bridgeBetween } from './bridge.js';
import { TelehashDevice } from './device.js';
import { RouterTarget } from './router-target.js';

const TICK_MS = 100;

const TELEHASH = {
  roles: ['gateway', 'router', 'box-cache'],
  // A link outlasts its device by minutes, so a run would soon reach the default.
  relayFlags: ['--telehash-max-links', '1000000'],
  floor: 'U',
} as const satisfies Partial<Scenario>;

export const link: Scenario = {
  ...TELEHASH,
  summary: 'A new endpoint links on 3a, and is answered on a channel',
  prepare: (setup) =>
    eachLane(setup, async (target) => {
      const { lane } = await target.linkedDevice();
      const recent: TelehashDevice[] = [];
      return () => {
        // The last one stays, to answer the offer of a URI.
        if (recent.length > 1) recent.shift()?.abandon();
        const device = new TelehashDevice(lane, target.keys);
        recent.push(device);
        return device.link();
      };
    }),
};

export const keepalive: Scenario = {
  ...TELEHASH,
  summary: 'A linked endpoint sends a handshake, and gets its echo',
  prepare: (setup) =>
    eachLane(setup, async (target) => {
      const device = await target.linkedDevice();
      return () => device.handshake();
    }),
};

export const bridge: Scenario = {
  ...TELEHASH,
  summary: 'A cloaked packet of 1,000 bytes is bridged; with two replicas, across gateways',
  // The bus works on batches, so its code takes many packets to warm up.
  defaults: { warmUp: 100_000 },
  prepare: (setup) =>
    eachLane(setup, async (near, far) => {
      const [sender, recipient] = await Promise.all([near.linkedDevice(), far.linkedDevice()]);
      return bridgeBetween(sender.lane, recipient.lane, await recipient.bridgeFrom(sender));
    }),
};

export const box: Scenario = {
  ...TELEHASH,
  summary: 'A message is left in a box, read and removed',
  defaults: { warmUp: 2000 },
  prepare: (setup) =>
    eachLane(setup, async (near, far) => {
      const [sender, recipient] = await Promise.all([near.linkedDevice(), far.linkedDevice()]);
      const boxId = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
      setInterval(() => [sender, recipient].forEach(({ channels }) => channels.tick(Date.now())), TICK_MS);
      return async () => {
        const message = randomBytes(setup.size);
        await sender.boxes.send(recipient.hashname, message);
        const { messages } = await recipient.boxes.read(boxId);
        await recipient.boxes.remove(boxId);
        if (messages.length !== 1 || !messages[0]?.equals(message)) throw new Error('wrong box contents');
      };
    }),
};

export const idle: Scenario = {
  roles: TELEHASH.roles,
  relayFlags: TELEHASH.relayFlags,
  summary: 'A crowd of endpoints stays linked; each operation is a keepalive',
  defaults: { clients: 10_000, rate: 300, warmUp: 0 },
  async prepare({ urls, inFlight, clients }) {
    const targets = await Promise.all(urls.map((url) => RouterTarget.at(url)));
    const crowds = Array.from({ length: inFlight }, (): TelehashDevice[] => []);
    const total = Math.max(clients, inFlight);
    await acrossLanes(total, inFlight, async (_, lane) => {
      const crowd = cyclicItem(crowds, lane);
      crowd.push(await cyclicItem(targets, lane).linkedDevice(crowd[0]?.lane));
    });
    const sent = crowds.map(() => 0);
    return {
      operate(lane) {
        sent[lane] = cyclicItem(sent, lane) + 1;
        return cyclicItem(cyclicItem(crowds, lane), sent[lane]).handshake();
      },
      async audit() {
        const held = (await Promise.all(crowds.map(countLinked))).reduce((a, b) => a + b, 0);
        return { held, lost: total - held };
      },
    };
  },
};

/** Only a router that still has a link's keys can answer on its channel. */
async function countLinked(crowd: readonly TelehashDevice[]): Promise<number> {
  let linked = 0;
  for (const device of crowd) {
    linked += await device.ping().then(
      () => 1,
      () => 0,
    );
  }
  return linked;
}

/** Lanes are spread over the replicas. `far` is the replica after `near`. */
async function eachLane(
  { urls, inFlight }: LoadSetup,
  setUp: (near: RouterTarget, far: RouterTarget) => Promise<() => Promise<void>>,
): Promise<Workload> {
  const targets = await Promise.all(urls.map((url) => RouterTarget.at(url)));
  const operations = await Promise.all(
    Array.from({ length: inFlight }, (_, lane) =>
      setUp(cyclicItem(targets, lane), cyclicItem(targets, lane + 1)),
    ),
  );
  return { operate: (lane) => cyclicItem(operations, lane)() };
}
