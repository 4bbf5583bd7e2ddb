import { randomBytes } from 'node:crypto';
import { base32nopad } from '@scure/base';
import { findLeaks, observe } from './blindness';
import { TestRedis } from './redis';

test('the leak finder sees an identifier in every encoding, in the trace and in the dump', async () => {
  const redis = await TestRedis.start();
  const collect = await observe(redis);
  const ids = Object.fromEntries(
    ['raw', 'hex', 'base32', 'base64', 'absent'].map((name) => [name, randomBytes(32)]),
  );
  await redis.client.hset(
    `x:${ids.hex.toString('hex')}`,
    ids.raw,
    base32nopad.encode(ids.base32).toLowerCase(),
  );
  await redis.client.set('y', Buffer.concat([Buffer.from('.'), ids.base64]).toString('base64'));

  const expected = ['trace', 'dump'].flatMap((place) =>
    ['raw', 'hex', 'base32', 'base64'].map((name) => `${name} in the ${place}`),
  );
  expect(findLeaks(await collect([]), ids)).toEqual(expected);
});
