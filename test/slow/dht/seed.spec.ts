import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { checkV1, checkV2 } from '../../peers/telehash-legacy/legacy-check.cjs';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { FREE_PORTS, TestRelay, toFlags, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';

const SEED = { roles: 'dht-seed' };
const RUNS = 5;

function saved(text) {
  const path = join(temporaryFolder(), 'seeds.json');
  writeFileSync(path, text);
  return path;
}

async function udpSocket() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  onCleanup(() => socket.close());
  await once(socket, 'listening');
  return socket;
}

async function examine(url, timeout) {
  const doctor = waystation(['doctor', url, '--json', '--timeout', timeout]);
  const code = await doctor.exited;
  return [code, Object.fromEntries(JSON.parse(doctor.stdout).checks.map(({ check, ok }) => [check, ok]))];
}

describe('one seed', () => {
  let relay;
  beforeAll(async () => {
    relay = await TestRelay.start(SEED);
  });

  test.each([
    ['v1', 11, () => checkV1(relay.document.telehashV1)],
    ['v2', 7, () => checkV2({ seed: relay.document.telehashV2 })],
  ])('serves the stock %s nodes in all %i cases, five times running', async (protocol, cases, check) => {
    for (let run = 1; run <= RUNS; run++) {
      const results = await check();
      expect({ run, failed: results.filter(({ ok }) => !ok) }).toEqual({ run, failed: [] });
      expect(results).toHaveLength(cases);
    }
    for (const name of ['contacts', 'lines', 'received_bytes_total', 'sent_bytes_total']) {
      expect(await relay.metric(`dht_${name}`, { protocol })).toBeGreaterThan(0);
    }
  });

  test('passes the doctor', async () => {
    expect(await examine(relay.adminUrl, '40s')).toEqual([
      0,
      { document: true, 'telehash-v1': true, 'telehash-v2': true },
    ]);
  });

  test('fails the doctor when it is listed at ports that do not answer', async () => {
    const { port } = (await udpSocket()).address();
    const { telehashV1, telehashV2 } = relay.document;
    const document = { telehashV1: { ...telehashV1, port }, telehashV2: { ...telehashV2, port } };
    const server = createServer((_, response) => response.end(JSON.stringify(document)));
    onCleanup(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const [code, checks] = await examine(`http://127.0.0.1:${server.address().port}`, '5s');
    expect([code, checks]).toEqual([1, { document: true, 'telehash-v1': false, 'telehash-v2': false }]);
  });

  test.each(['telehashV1', 'telehashV2'])('counts bad input to the %s port', async (entry) => {
    const dropped = () => relay.metric('drops_total', { role: 'dht-seed', reason: 'malformed' });
    const before = await dropped();
    (await udpSocket()).send('not a packet', relay.document[entry].port, '127.0.0.1');
    await eventually(async () => (await dropped()) > before);
  });
});

test('a seed joins the seeds that it is given, and has none otherwise', async () => {
  const first = await TestRelay.start(SEED);
  expect(await first.metric('dht_sent_bytes_total')).toBe(0);
  const { telehashV1, telehashV2 } = first.document;
  const second = await TestRelay.start({
    ...SEED,
    v1Seeds: `localhost:${telehashV1.port}`,
    v2Seeds: saved(JSON.stringify([telehashV2])),
  });
  for (const relay of [first, second]) {
    for (const protocol of ['v1', 'v2']) {
      await eventually(async () => (await relay.metric('dht_contacts', { protocol })) === 1);
    }
  }
});

test('names that do not resolve do not stop the start, and the seeds serve once the public host does', async () => {
  const dataDir = temporaryFolder();
  const resolver = join(dataDir, 'resolver.cjs');
  const record = join(dataDir, 'record');
  // Stands in for DNS: every name has the address in the record, once there is one.
  writeFileSync(
    resolver,
    `require('node:dns/promises').lookup = async () =>
      [{ address: require('node:fs').readFileSync(${JSON.stringify(record)}, 'utf8') }];`,
  );
  const flags = toFlags({
    ...FREE_PORTS,
    ...SEED,
    dataDir,
    publicHost: 'seed.example',
    v1Seeds: 'gone.example:1',
  });
  const env = { ...process.env, NODE_OPTIONS: `--require ${JSON.stringify(resolver)}` };
  const relay = await TestRelay.attach(waystation(['up', ...flags], { env }));
  const status = async () => (await (await relay.readiness()).json()).status;
  expect([relay.document, await status()]).toEqual([{}, 'degraded']);
  await eventually(() => relay.child.stderr.includes('gone.example'));

  writeFileSync(`${record}.next`, '127.0.0.1');
  renameSync(`${record}.next`, record);
  await eventually(async () => (await status()) === 'ready');
  const { telehashV1, telehashV2 } = (await TestRelay.attach(relay.child)).document;
  expect([telehashV1.host, telehashV2.ip]).toEqual(['seed.example', '127.0.0.1']);
  const results = await checkV1({ host: '127.0.0.1', port: telehashV1.port });
  expect(results.filter(({ ok }) => !ok)).toEqual([]);
});

test('the key that `identity --dht-seed` makes is the one that every start uses', async () => {
  const dataDir = temporaryFolder();
  expect(await waystation(['identity', '--data-dir', dataDir, '--dht-seed']).exited).toBe(0);
  const files = () =>
    ['identity.json', 'dht-seed.json'].map((name) => readFileSync(join(dataDir, name), 'utf8'));
  const before = files();
  const first = await TestRelay.start({ ...SEED, dataDir });
  const second = await TestRelay.start({ ...SEED, dataDir });
  expect(second.document.telehashV2.hashname).toBe(first.document.telehashV2.hashname);
  expect(files()).toEqual(before);
});

test.each([
  ['a v1 seed without a port', () => ({ v1Seeds: 'localhost' }), '--v1-seeds must be'],
  ['a wrong seeds file', () => ({ v2Seeds: saved('[{"ip": "127.0.0.1"}]') }), 'seed 1: "port"'],
  ['a port in use', async () => ({ v2Port: (await udpSocket()).address().port }), 'another with --v2-port'],
])('%s stops the start with one line', async (_, settings, complaint) => {
  const flags = toFlags({ ...FREE_PORTS, ...SEED, dataDir: temporaryFolder(), ...(await settings()) });
  const relay = waystation(['up', ...flags]);
  expect(await relay.exited).not.toBe(0);
  expect(relay.stderr.trim().split('\n')).toEqual([expect.stringContaining(complaint)]);
});
