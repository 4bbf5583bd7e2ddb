import { randomBytes } from 'node:crypto';
import { Self, cloak, generateIdentity } from '@waystation/telehash';
import { onCleanup } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import {
  BareEndpoint,
  Tap,
  drops,
  expectBridged,
  introduce,
  linked,
  untilConnected,
} from '../../telehash/support';

const MAX_JUNK = 600_000;
const OVERLOAD = 5;

/** Each costs the router an RSA decryption, the dearest thing that a stranger can ask for. */
const junk = () => Buffer.concat([Buffer.of(0, 1, 0x2a, 1), randomBytes(700)]);

function opensPerSecond() {
  const self = new Self(generateIdentity(['2a']));
  const before = process.cpuUsage();
  for (let i = 0; i < 300; i++) self.open(junk());
  const { user, system } = process.cpuUsage(before);
  return 300e6 / (user + system);
}

test('under five times the handshakes that a router can open, links and bridges work and our library links', async () => {
  const redis = await TestRedis.start();
  const [gateway, router] = await startReplicas(redis.url, [{ roles: 'gateway' }, { roles: 'router' }]);
  await untilConnected([gateway]);
  const link = gateway.document.telehash;
  const a = await BareEndpoint.link(link);
  const b = await BareEndpoint.link(link);
  const handshake = await introduce(a, b);

  const { socket, path } = await Tap.open(link);
  const perMs = (OVERLOAD * opensPerSecond()) / 1000;
  const startMs = Date.now();
  const packets = Array.from({ length: 1000 }, junk);
  let sent = 0;
  const flood = setInterval(() => {
    const due = Math.min((Date.now() - startMs) * perMs, sent + 500, MAX_JUNK);
    while (sent < due) socket.send(cloak(packets[sent++ % packets.length]), path.port, path.ip);
  }, 2);
  onCleanup(() => clearInterval(flood));
  await eventually(async () => (await drops(router, 'router', 'handshake_backlog')) > 10_000);

  await eventually(() => {
    if (a.exchange.inSync) a.link.sync();
    a.link.tick();
    return eventually(() => a.exchange.inSync, 1000);
  });
  await expectBridged(b, handshake, a);
  const newcomers = await Promise.all(['udp4', 'tcp4'].map((type) => linked(link, { type })));
  for (const newcomer of newcomers) await eventually(() => newcomer.observedPath());
  clearInterval(flood);

  expect(sent).toBeLessThan(MAX_JUNK);
  const opened = await drops(router, 'router', 'unreadable_handshake');
  expect(await drops(router, 'router', 'handshake_backlog')).toBeGreaterThan(opened);
});
