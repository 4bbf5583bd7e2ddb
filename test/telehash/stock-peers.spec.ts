import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { base32nopad } from '@scure/base';
import { boxIdOf, generateIdentity } from '@waystation/telehash';
import { check } from '../peers/telehash-v3/check.cjs';
import { findLeaks, observe } from '../support/blindness';
import { temporaryFolder } from '../support/cleanup';
import { Child } from '../support/process';
import { TestRedis } from '../support/redis';
import { TestRelay, startReplicas } from '../support/relay';
import { eventually } from '../support/wait';
import { linked, untilConnected } from './support';

const WHOLE_PATH = ['bridge 1 MiB from udp4 to tcp4', 'box for an absent endpoint'];

const failuresOf = (results) =>
  results.filter(({ ok }) => !ok).map(({ name, detail }) => `${name}: ${detail}`);

test('stock endpoints link, bridge, restart and use boxes through one process', async () => {
  const relay = await TestRelay.start();
  const results = await check({ link: relay.document.telehash });
  expect(failuresOf(results)).toEqual([]);
  expect(results.map(({ name }) => name)).toEqual(expect.arrayContaining(WHOLE_PATH));
  expect(await relay.metric('telehash_bridged_bytes_total')).toBeGreaterThan(4 * 1024 * 1024);
});

test('they bridge and use boxes through four processes, and Redis and the logs learn no name or key', async () => {
  const redis = await TestRedis.start();
  const collect = await observe(redis);
  const roles = ['gateway', 'router', 'box-cache', 'zax-relay'];
  const relays = await startReplicas(
    redis.url,
    roles.map((role) => ({ roles: role })),
  );
  await untilConnected(relays);
  const link = relays[0].document.telehash;

  const results = await check({ link, only: WHOLE_PATH });
  expect(results.map(({ name }) => name)).toEqual(WHOLE_PATH);
  expect(failuresOf(results)).toEqual([]);

  const [sender, recipient] = results[1].identities;
  const boxId = boxIdOf(sender.hashname, recipient.hashname);
  const identifiers = {};
  [link, ...results.flatMap(({ identities }) => identities)].forEach(({ hashname, keys }, i) => {
    for (const [what, text] of Object.entries({ hashname, ...keys })) {
      identifiers[`${what} ${i}`] = Buffer.from(base32nopad.decode(text.toUpperCase()));
    }
  });
  const seen = await collect(relays);
  expect(Object.keys(identifiers)).toHaveLength(12);
  expect(findLeaks(seen, identifiers)).toEqual([]);
  for (const bytes of Object.values(seen)) {
    expect([bytes.includes(boxId), bytes.includes(boxId.toString('hex'))]).toEqual([false, false]);
  }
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
