import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';

const TINY = ['--duration=1s', '--rounds=1', '--warm-up=0', '--in-flight=4', '--clients=8'];

async function bench(...args) {
  const child = waystation(['bench', '--json', ...TINY, ...args]);
  onCleanup(() => child.stop());
  const code = await child.exited;
  return { code, stderr: child.stderr, ...JSON.parse(child.stdout || '{}') };
}

const openRelay = () => TestRelay.start({ roles: 'gateway,router,box-cache', rateLimits: 'off' });

test('every telehash scenario counts what a named relay did', async () => {
  const relay = await openRelay();
  const run = async (name) => {
    const result = await bench(`telehash-${name}`, '--relay', relay.adminUrl);
    expect(result).toMatchObject({ code: 0, lost: 0 });
    expect(result.operations).toBeGreaterThan(0);
    return result;
  };
  const links = (await run('link')).operations;
  expect(await relay.metric('telehash_links')).toBe(4 + links);
  const handshakes = await relay.metric('telehash_handshakes_total');
  const keepalives = (await run('keepalive')).operations;
  expect(await relay.metric('telehash_handshakes_total')).toBe(handshakes + 4 + keepalives);
  expect((await run('bridge')).operations).toBe(await relay.metric('telehash_bridged_packets_total'));
  expect((await run('box')).operations).toBe(await relay.metric('telehash_box_messages_total'));
  expect((await run('idle')).idleClients).toBe(8);
});

test('another router is measured beside ours, given its link JSON and process id', async () => {
  const other = await openRelay();
  const file = join(temporaryFolder(), 'link.json');
  const { telehash } = await (await fetch(`${other.adminUrl}/.well-known/waystation.json`)).json();
  writeFileSync(file, JSON.stringify(telehash));
  const { beside } = await bench(
    'telehash-keepalive',
    '--beside',
    file,
    `--beside-pid=${other.child.process.pid}`,
  );
  expect(beside.errors).toBe(0);
  expect(beside.cpuMicros).toBeGreaterThan(0);
  expect(await other.metric('telehash_handshakes_total')).toBeGreaterThan(4);

  const refused = await bench('telehash-keepalive', '--beside', file);
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('--beside-pid') });
});
