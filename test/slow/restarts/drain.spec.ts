import { once } from 'node:events';
import WebSocket from 'ws';
import { clientOf, follow, numbers } from '../../client/clients';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, pathOf, untilConnected } from '../../telehash/support';
import { linkOver } from '../../telehash/wires';
import { RawClient } from '../../zax/raw-client';

const untilDraining = (relay) => eventually(async () => (await relay.readiness()).status === 503);
const closedAt = (socket) => once(socket, 'close').then(() => Date.now());

test('after SIGTERM a relay is unready but serves, then spreads its closes and exits 0', async () => {
  const relay = await TestRelay.start({ drainDelay: '5s' });
  const router = relay.document.telehash;
  const pushSockets = [];
  class Watched extends WebSocket {
    constructor(url) {
      super(url);
      pushSockets.push(this);
    }
  }
  const endpoints = [];
  for (const i of numbers(10)) {
    follow(await clientOf(relay.zaxUrl, { WebSocket: Watched }));
    endpoints.push(await linkOver(router, pathOf(router, Number(i) % 2 ? 'tcp4' : 'ws')));
  }
  await eventually(async () => (await relay.metric('zax_subscriptions')) === 10);
  const kinds = [pushSockets, endpoints.map(({ tap }) => tap.socket)].map((sockets) => sockets.map(closedAt));

  const signalledAt = Date.now();
  relay.child.signal('SIGTERM');
  await untilDraining(relay);
  const late = await RawClient.login(relay.zaxUrl);
  expect(await late.send({ cmd: 'count' })).toMatchObject({ status: 200, headers: { connection: 'close' } });
  await linkOver(router, pathOf(router, 'tcp4'));

  for (const closes of kinds) {
    const times = await Promise.all(closes);
    expect(Math.min(...times) - signalledAt).toBeGreaterThan(4900);
    expect(Math.max(...times) - Math.min(...times)).toBeGreaterThan(2000);
  }
  expect(await relay.child.exited).toBe(0);
});

test('Ctrl-C does not wait for the delay', async () => {
  const relay = await TestRelay.start({ drainDelay: '1m' });
  relay.child.signal('SIGINT');
  await eventually(() => !relay.child.running);
  expect(await relay.child.exited).toBe(0);
});

test('links move to another router while the old one still runs', async () => {
  const redis = await TestRedis.start();
  const shared = { dataDir: temporaryFolder(), drainDelay: '1m' };
  const [gateway, old] = await startReplicas(redis.url, [{ roles: 'gateway' }, { roles: 'router' }], shared);
  await untilConnected([gateway]);
  const endpoints = await Promise.all(numbers(5).map(() => BareEndpoint.link(gateway.document.telehash)));
  const [heir] = await startReplicas(redis.url, [{ roles: 'router' }], shared);
  old.child.signal('SIGTERM');
  await eventually(async () => (await heir.metric('telehash_links')) === 5);
  await eventually(async () => (await old.metric('telehash_links')) === 0);
  await Promise.all(endpoints.map((endpoint) => endpoint.roundTrip()));
});
