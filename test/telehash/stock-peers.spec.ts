import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateIdentity } from '@waystation/telehash';
import { check } from '../peers/telehash-v3/check.cjs';
import { temporaryFolder } from '../support/cleanup';
import { Child } from '../support/process';
import { TestRelay } from '../support/relay';
import { eventually } from '../support/wait';
import { WHOLE_PATH, failuresOf } from './stock-cases';
import { linked } from './support';

test('stock endpoints link, bridge, restart and use boxes through one process', async () => {
  const relay = await TestRelay.start();
  const results = await check({ link: relay.document.telehash });
  expect(failuresOf(results)).toEqual([]);
  expect(results.map(({ name }) => name)).toEqual(expect.arrayContaining(WHOLE_PATH));
  expect(await relay.metric('telehash_bridged_bytes_total')).toBeGreaterThan(4 * 1024 * 1024);
});

test('our endpoint links with the stock router on every cipher set, over UDP and TCP', async () => {
  const file = join(temporaryFolder(), 'link.json');
  new Child(process.execPath, [join(__dirname, '../peers/telehash-v3/run-router.cjs'), file]);
  await eventually(() => existsSync(file));
  const router = JSON.parse(readFileSync(file, 'utf8'));
  for (const [csid, type] of [
    ['1a', 'udp4'],
    ['2a', 'udp4'],
    ['3a', 'udp4'],
    ['3a', 'tcp4'],
  ]) {
    const endpoint = await linked(router, { identity: generateIdentity([csid]), type });
    expect(await endpoint.observedPath()).toMatchObject({ type, ip: '127.0.0.1' });
  }
});
