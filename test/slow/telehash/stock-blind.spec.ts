import { base32nopad } from '@scure/base';
import { boxIdOf } from '@waystation/telehash';
import { check } from '../../peers/telehash-v3/check.cjs';
import { findLeaks, observe } from '../../support/blindness';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { WHOLE_PATH, failuresOf } from '../../telehash/stock-cases';
import { untilConnected } from '../../telehash/support';

test('stock endpoints bridge and use boxes through four processes, and Redis and the logs learn no name or key', async () => {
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
