import { generateIdentity } from '@waystation/telehash';
import { startCrowd } from '../../peers/telehash-v3/crowd.cjs';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import {
  BareEndpoint,
  drops,
  expectBridged,
  expectDrop,
  introduce,
  linked,
  packetFor,
  someHandshake,
  untilConnected,
} from '../../telehash/support';

/** Two gateways and a router. `addRouter` starts another. */
async function startCluster(settings = {}) {
  const redis = await TestRedis.start();
  const shared = { ...settings, dataDir: temporaryFolder() };
  const start = (...roles) =>
    startReplicas(
      redis.url,
      roles.map((role) => ({ roles: role })),
      shared,
    );
  const [first, second, router] = await start('gateway', 'gateway', 'router');
  await untilConnected([first, second]);
  const addRouter = async () => (await start('router'))[0];
  return {
    redis,
    gateway: first,
    near: first.document.telehash,
    far: second.document.telehash,
    router,
    addRouter,
  };
}

const untilLinks = (router, count) =>
  eventuallyPasses(async () => expect(await router.metric('telehash_links')).toBe(count));

test.each(['SIGKILL', 'SIGTERM'])(
  'after %s to a router its bridges go on, and another links with its endpoints unasked',
  async (signal) => {
    const { near, far, router, addRouter } = await startCluster();
    const crowd = startCrowd();
    onCleanup(() => crowd.stop());
    const stock = [
      [near, 'udp4', '3a'],
      [far, 'udp4', '3a'],
      [far, 'tcp4', '3a'],
      [near, 'http', '3a'],
      [near, 'udp4', '1a'],
      [far, 'udp4', '2a'],
    ];
    for (const kind of stock) await crowd.run('join', ...kind);
    await crowd.run('bridge', 0, 1);
    // It has no timer, so only the relay can start its next handshake.
    const mute = await BareEndpoint.link(far);
    const heir = await addRouter();

    await router.child.stop(signal);
    await eventually(async () => {
      await crowd.run('stream').catch((error) => (crowd.broken = error));
      return (await heir.metric('telehash_links')) === stock.length + 1;
    });
    expect(crowd.broken).toBeUndefined();
    expect(await crowd.run('askPaths')).toHaveLength(stock.length);
    await mute.roundTrip();
    await crowd.run('bridge', 2, 3);
    await crowd.run('stream');
  },
);

test('with no router left, a bridge between gateways loses no packet', async () => {
  const { gateway, near, far, router } = await startCluster();
  const a = await BareEndpoint.link(near);
  const b = await BareEndpoint.link(far);
  const toA = await introduce(a, b);
  const toB = await introduce(b, a);
  // Each packet is sent once, and nothing could repair a bridge that waited for a router.
  const exchange = async () => {
    const forA = packetFor(toA);
    const forB = packetFor(toB);
    b.tap.send(forA);
    a.tap.send(forB);
    await eventually(() => a.tap.got(forA) && b.tap.got(forB));
  };
  await exchange();
  await router.child.stop('SIGKILL');
  do await exchange();
  while ((await (await gateway.readiness()).json()).status === 'ready');
  // Long enough for both gateways to check their cached routes again.
  for (const untilMs = Date.now() + 3500; Date.now() < untilMs;) await exchange();
  expect(await drops(gateway, 'gateway', 'endpoint_absent')).toBe(0);
});

test('a URI, and the count of routes, outlast the router that made them', async () => {
  const { gateway, near, far, router, addRouter } = await startCluster({ telehashRoutesPerLink: 1 });
  const owner = await BareEndpoint.link(near);
  const stranger = await BareEndpoint.link(near);
  const host = await linked(far);
  const uri = await host.requestUri();
  expect(new URL(uri).port).toBe(String(far.paths[0].port));
  const older = await introduce(owner, stranger);
  const heir = await addRouter();
  await router.child.stop();
  await untilLinks(heir, 3);

  const callers = [];
  host.on('connect', (hashname) => callers.push(hashname));
  stranger.link.channels.notify({ type: 'peer', uri }, someHandshake());
  await eventuallyPasses(() => expect(callers).toEqual([stranger.hashname]));
  await introduce(owner, stranger);
  await expectDrop(gateway, 'gateway', 'unknown_token', () => stranger.tap.send(packetFor(older)));
});

test('links and the routes in use are recorded again when Redis comes back empty', async () => {
  const { redis, near, far } = await startCluster();
  const a = await BareEndpoint.link(near, generateIdentity(['1a']));
  const b = await BareEndpoint.link(near);
  const handshake = await introduce(a, b);
  await expectBridged(b, handshake, a);
  await redis.restart();

  // The far gateway has cached nothing, so it finds the route only in the store.
  const outsider = new BareEndpoint(far);
  await outsider.useNewSocket(far);
  const packet = packetFor(handshake);
  await eventually(() => {
    b.tap.send(packetFor(handshake));
    outsider.tap.send(packet);
    return a.tap.got(packet);
  }, 30_000);
  await introduce(b, a);
});

test('a connect follows an endpoint that restarts and proves its address at another router', async () => {
  const { near, router, addRouter } = await startCluster();
  const identity = generateIdentity(['3a']);
  const caller = await BareEndpoint.link(near);
  let current = await BareEndpoint.link(near, identity);
  await addRouter();
  // Each restart has a new token, and so an even chance of the other router.
  do {
    const restarted = new BareEndpoint(near, identity);
    restarted.answersPaths = false;
    await restarted.useNewSocket(near);
    restarted.link.sync();
    await eventually(() => restarted.link.up);
    const body = await introduce(caller, current);
    await restarted.roundTrip();
    await eventuallyPasses(() => expect(restarted.connects).toContainEqual({ peer: caller.hashname, body }));
    current = restarted;
  } while ((await router.metric('telehash_links')) === 2);
});
