import { once } from 'node:events';
import { connect } from 'node:net';
import { temporaryFolder } from '../support/cleanup';
import { TestRedis } from '../support/redis';
import { FREE_PORTS, TestRelay, toFlags, waystation } from '../support/relay';
import { eventually, freePort } from '../support/wait';

async function failedStart(settings) {
  const child = waystation([
    'up',
    ...toFlags({ ...FREE_PORTS, dataDir: temporaryFolder(), logLevel: 'error', ...settings }),
  ]);
  return [await child.exited, child.output];
}

test('up says where it listens, serves health and metrics, logs JSON, and exits 0 on SIGTERM', async () => {
  const relay = await TestRelay.start();
  await relay.child.waitFor(/Try next/);
  expect(relay.child.stdout).toContain(relay.zaxUrl);
  expect((await fetch(`${relay.adminUrl}/healthz`)).status).toBe(200);
  const metrics = (await (await fetch(`${relay.adminUrl}/metrics`)).text()).split('\n');
  expect(metrics.filter((line) => !/^(#|waystation_|$)/.test(line))).toEqual([]);
  expect(await relay.metric('drops_total', { role: 'zax-relay', reason: 'replay' })).toBe(0);

  const socket = connect(new URL(relay.zaxUrl).port, '127.0.0.1');
  socket.write(
    'POST /start_session HTTP/1.1\r\nHost: relay\r\nContent-Length: 44\r\nExpect: 100-continue\r\n\r\n',
  );
  await once(socket, 'data');
  relay.child.signal('SIGTERM');
  await eventually(async () => (await relay.readiness()).status === 503);
  socket.write(Buffer.alloc(32).toString('base64'));
  expect((await socket.toArray()).join('')).toMatch(/^HTTP\/1.1 200 /);
  expect(await relay.child.exited).toBe(0);
  expect(
    relay.child.stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toContain('Stopped.');
});

test('a process listens on every host, and opens only the ports of its own roles', async () => {
  const telehashPort = await freePort();
  const relay = await TestRelay.start({
    roles: 'zax-relay',
    host: '127.0.0.1,127.0.0.2',
    publicHost: 'relay.example',
    telehashPort,
  });
  const { hostname, port } = new URL(relay.zaxUrl);
  expect([hostname, Object.keys(relay.document)]).toEqual(['relay.example', ['zax']]);
  expect((await fetch(`http://127.0.0.2:${port}/.well-known/waystation.json`)).status).toBe(200);
  await expect(once(connect(telehashPort, '127.0.0.1'), 'connect')).rejects.toThrow('ECONNREFUSED');
});

test('a relay whose output nobody reads any more still stops', async () => {
  const { child } = await TestRelay.start({ roles: 'zax-relay' });
  child.process.stdout.destroy();
  child.process.stderr.destroy();
  expect(await child.stop()).toBe(0);
});

test('--help lists the settings, and wrong usage exits 2 with one line', async () => {
  const help = waystation(['up', '--help']);
  expect([await help.exited, help.stdout]).toEqual([0, expect.stringContaining('--zax-port <PORT>')]);
  expect(await failedStart({ zaxPort: 'x\x1b[2J' })).toEqual([
    2,
    'waystation: --zax-port must be a whole number from 0 to 65535, not "x\\u001b[2J".\n',
  ]);
  expect(await failedStart({ noSuchFlag: 1 })).toEqual([2, expect.stringContaining('--no-such-flag')]);
});

test("a busy port, an unsafe Redis or another relay's Redis stops the start with one line", async () => {
  const [redis, unsafe] = await Promise.all([TestRedis.start(), TestRedis.start('--appendonly', 'yes')]);
  await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
  const oneLine = (text) => [1, expect.stringMatching(new RegExp(`^waystation: .*${text}.*\n$`))];
  expect(await failedStart({ zaxPort: redis.port })).toEqual(oneLine('in use.*--zax-port'));
  expect(await failedStart({ redis: unsafe.url })).toEqual(oneLine('appendonly no.*--allow-unsafe-redis'));
  expect(await failedStart({ redis: redis.url })).toEqual(oneLine('another identity'));
});

test('with Redis absent at start, a process waits unready and then serves', async () => {
  const redis = new TestRedis(await freePort());
  const relay = await TestRelay.spawn({ redis: redis.url });
  const readiness = await relay.readiness();
  expect([readiness.status, (await readiness.json()).problems]).toEqual([
    503,
    expect.arrayContaining([expect.stringContaining('Redis')]),
  ]);
  await redis.restart();
  await eventually(async () => (await relay.readiness()).status === 200);
});
