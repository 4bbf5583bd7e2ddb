import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { parse } from 'yaml';
import { TestBrowser } from '../../support/browser';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { environmentFor, unpackDebianRedis } from '../../support/find-redis';
import { ROOT, TestRelay, waystation } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';

const TINY = ['--duration=1s', '--warm-up=10', '--in-flight=4', '--clients=8', '--per-mailbox=5'];

function start(args, env = {}) {
  const child = waystation(['bench', ...TINY, ...args], { env: { ...process.env, ...env } });
  // Unlike SIGKILL, this lets it stop what it started.
  onCleanup(() => child.stop());
  return child;
}

async function bench(args, env = {}) {
  const child = start(['--json', ...args], env);
  const code = await child.exited;
  if (!child.stdout) throw new Error(child.stderr);
  return { code, ...JSON.parse(child.stdout) };
}

function withRedis() {
  const found = JSON.parse(process.env.TEST_REDIS);
  const source = found.binary ? found : unpackDebianRedis(temporaryFolder());
  return { ...environmentFor(source), PATH: dirname(source.binary) + delimiter + process.env.PATH };
}

const openRelay = (settings = {}) => TestRelay.start({ roles: 'zax-relay', rateLimits: 'off', ...settings });

test('every Zax scenario runs clean against a named relay', async () => {
  const relay = await openRelay();
  for (const name of [
    'handshake',
    'upload',
    'batch',
    'count',
    'download',
    'file',
    'file-download',
    'push',
    'idle',
    'phones',
  ]) {
    const result = await bench([`zax-${name}`, '--relay', relay.zaxUrl, '--size=2KiB']);
    expect(result).toMatchObject({ code: 0, scenario: `zax-${name}`, lost: 0, servers: [], floor: null });
    expect(result.operations).toBeGreaterThan(0);
  }
  expect(await relay.metric('zax_commands_total', { command: 'uploadFileChunk' })).toBeGreaterThan(0);
});

test('several workers together count exactly what the relay did', async () => {
  const relay = await openRelay();
  const result = await bench(['zax-upload', '--relay', relay.zaxUrl, '--workers=3', '--preload=7']);
  expect(result.stored).toBe(7 + 10 + result.operations);
  expect(await relay.metric('zax_commands_total', { command: 'upload' })).toBe(result.stored);
});

test('it starts replicas and a Redis, and gives their cost in floors and their memory', async () => {
  const args = ['zax-upload', '--replicas=2', '--rounds=3', '--duration=3s', '--preload=1000'];
  const result = await bench(args, withRedis());
  expect(result.code).toBe(0);
  expect(result.servers.map(({ name }) => name)).toEqual(['zax-relay 1', 'zax-relay 2', 'redis-server']);
  for (const { rssBytes } of result.servers) expect(rssBytes).toBeGreaterThan(2 ** 20);
  expect(result.rounds).toHaveLength(3);
  expect(result.floor.pinned).toBe(true);
  const ratios = result.rounds.flatMap(({ ratio }) => ratio ?? []);
  expect(result.floor.ratio).toBeGreaterThanOrEqual(Math.min(...ratios));
  expect(result.floor.ratio).toBeLessThanOrEqual(Math.max(...ratios));
  expect(result.redisBytesPerMessage).toBeGreaterThan(1024);
});

test("it holds idle clients on a relay of its own, which ignores the user's settings", async () => {
  const result = await bench(['zax-idle'], { WAYSTATION_PRIVATE: 'on' });
  expect(result).toMatchObject({ code: 0, idleClients: 8, load: { rate: 10 } });
  expect(result.generator.bottleneck).toBe(false);
  expect(result.operations + result.unsent).toBe(10);
});

test('it says that the generator was the bottleneck when proof of work keeps it busy', async () => {
  const relay = await openRelay({ zaxDifficulty: 13 });
  const child = start(['zax-handshake', '--relay', relay.zaxUrl, '--duration=3s', '--in-flight=8']);
  expect(await child.exited).toBe(0);
  expect(child.stdout).toContain('The generator was the bottleneck');
});

test('refusals are counted by reason, and fail the run', async () => {
  const result = await bench(['zax-upload', '--no-floor', '--', '--zax-mailbox-messages=2']);
  expect(result).toMatchObject({ code: 1, lost: 0, failures: [expect.stringContaining('--max-errors')] });
  expect(Object.keys(result.errors)).toEqual(['HTTP 507 mailbox-full']);
});

test.each(['zax-upload', 'zax-phones'])(
  '%s finds out a relay that acknowledges and forgets',
  async (name) => {
    const relay = await openRelay();
    const forgetful = createServer(async (request, response) => {
      const body = await buffer(request);
      if (body.length > 1500 && body.length < 3000) return response.end(Buffer.alloc(32).toString('base64'));
      const reply = await fetch(relay.zaxUrl + request.url, { method: 'POST', body });
      response.writeHead(reply.status).end(await reply.text());
    }).listen(0, '127.0.0.1');
    onCleanup(() => forgetful.close().closeAllConnections());
    await once(forgetful, 'listening');
    const result = await bench([name, '--relay', `http://127.0.0.1:${forgetful.address().port}`]);
    expect(result.code).toBe(1);
    expect(result.lost).toBeGreaterThanOrEqual(result.operations + 10);
  },
);

test('a missed threshold shows in the exit code, the table and a page that stands alone', async () => {
  const path = join(temporaryFolder(), 'report.html');
  const child = start([
    'zax-count',
    '--rounds=2',
    '--min-rate=100000000',
    '--max-ratio=0.01',
    '--html',
    path,
  ]);
  expect(await child.exited).toBe(1);
  expect(child.stdout).toMatch(/p99 +[\d.,]+ ms[^]*FAILED: .*--min-rate.*\nFAILED: .*--max-ratio/);
  expect(child.stderr).toMatch(/of 1 s: /);
  const { page, problems } = await (await TestBrowser.start()).open(pathToFileURL(path).href);
  expect(await page.locator('.failed').count()).toBe(2);
  expect(await page.locator('svg').count()).toBe(4);
  expect(await page.content()).not.toMatch(/NaN|undefined/);
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(390);
  expect(problems).toEqual([]);
});

test('an interrupted run leaves no process and no file', async () => {
  const folder = temporaryFolder();
  const child = start(['zax-count', '--no-floor', '--duration=5m'], { TMPDIR: folder });
  await child.waitFor(/of 300 s/);
  const { pid } = child.process;
  const started = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim().split(' ');
  expect(started).toHaveLength(2);
  expect(await child.stop('SIGINT')).toBe(130);
  expect(readdirSync(folder)).toEqual([]);
  await eventually(() => started.every(hasEnded));
});

function hasEnded(pid) {
  try {
    return /\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return true;
  }
}

test("the Kubernetes Job's arguments run", async () => {
  const job = parse(readFileSync(join(ROOT, 'deploy/kubernetes/overlays/bench/job.yaml'), 'utf8'));
  const [, ...args] = job.spec.template.spec.containers[0].args;
  const relay = await openRelay();
  const here = args.map((arg) => arg.replace(/^--relay=.*/, `--relay=${relay.zaxUrl}`));
  expect(await bench([...here, ...TINY, '--max-p99=1m'])).toMatchObject({ code: 0, load: { workers: 2 } });
});

test.each([
  [['nothing'], /no scenario "nothing"/],
  [['zax-upload', '--workers=5'], /--workers 5 needs/],
  [['zax-upload', '--duration=2d'], /at most 24h/],
  [['zax-upload', '--relay=127.0.0.1'], /http:\/\//],
  [['zax-idle', '--max-ratio=3'], /needs a scenario with a floor/],
  [['zax-upload', '--html', join(ROOT, 'package.json/report.html')], /--html cannot be written/],
])('%j is wrong usage', async (args, message) => {
  const child = start(args);
  expect(await child.exited).toBe(2);
  expect(child.stderr).toMatch(message);
});

test('it says what it could not reach or start', async () => {
  const unreachable = start(['zax-upload', '--relay', `http://127.0.0.1:${await freePort()}`]);
  const noRedis = start(['zax-upload', '--redis'], { PATH: temporaryFolder() });
  expect(await Promise.all([unreachable.exited, noRedis.exited])).toEqual([1, 1]);
  expect(unreachable.stderr).toMatch(/Could not set up zax-upload on .*ECONNREFUSED/);
  expect(noRedis.stderr).toMatch(/redis-server did not start: it is not on PATH/);
});
