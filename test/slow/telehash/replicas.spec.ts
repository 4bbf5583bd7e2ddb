import { setTimeout as sleep } from 'node:timers/promises';
import { check } from '../../peers/telehash-v3/check.cjs';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce, pathOf, untilConnected } from '../../telehash/support';

test('stock endpoints pass every case with two of each role, and UDP and TCP on different gateways', async () => {
  const redis = await TestRedis.start();
  const roles = ['gateway', 'gateway', 'router', 'router', 'box-cache', 'box-cache'];
  const relays = await startReplicas(
    redis.url,
    roles.map((role) => ({ roles: role })),
  );
  await untilConnected(relays);
  const [first, second] = relays.map(({ document }) => document.telehash);
  const results = await check({ link: { ...first, paths: [pathOf(first, 'udp4'), pathOf(second, 'tcp4')] } });
  expect(results.filter(({ ok }) => !ok).map(({ name, detail }) => `${name}: ${detail}`)).toEqual([]);
  expect(results).toHaveLength(22);
});

test('links and bridges span replicas, outlast a new router, and follow an endpoint to another gateway', async () => {
  const redis = await TestRedis.start();
  const dataDir = temporaryFolder();
  const [first, second] = await startReplicas(
    redis.url,
    [{ roles: 'gateway,router' }, { roles: 'gateway' }],
    { dataDir },
  );
  await untilConnected([first, second]);
  const near = first.document.telehash;
  const far = second.document.telehash;
  const old = await Promise.all(Array.from({ length: 16 }, () => BareEndpoint.link(near)));
  const [added] = await startReplicas(redis.url, [{ roles: 'router' }], { dataDir });
  const newcomer = await eventually(async () => {
    const endpoint = await BareEndpoint.link(far);
    return (await added.metric('telehash_links')) > 0 && endpoint;
  });

  const [mover] = old;
  const handshake = await introduce(mover, newcomer);
  await expectBridged(newcomer, handshake, mover);
  await expectBridged(mover, await introduce(newcomer, mover), newcomer);

  // The second gateway has never seen these exchanges, and sends about half of them to the new router.
  const tokens = old.map(({ exchange }) => exchange.remoteToken);
  for (const endpoint of old) {
    await endpoint.useNewSocket(far);
    endpoint.link.sync();
  }
  await eventually(() => old.every(({ exchange }) => exchange.inSync));
  expect(old.map(({ exchange }) => exchange.remoteToken)).toEqual(tokens);
  await expectBridged(newcomer, handshake, mover);

  await first.child.stop('SIGKILL');
  await expectBridged(newcomer, handshake, mover);

  // Its router died too, so a keepalive makes a new link at the other one, and the bridge stays.
  const deadToken = mover.exchange.remoteToken;
  await eventually(async () => {
    if (mover.exchange.remoteToken !== deadToken) return true;
    mover.link.sync();
    return sleep(250, false);
  });
  await mover.roundTrip();
  await introduce(newcomer, mover);
  await expectBridged(newcomer, handshake, mover);
});
