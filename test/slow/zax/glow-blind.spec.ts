import { findLeaks, observe } from '../../support/blindness';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { converse } from '../../zax/glow-conversation';

test('glow.ts exchanges messages and a file through four processes on Redis, which learns of nobody', async () => {
  const redis = await TestRedis.start();
  const collect = await observe(redis);
  const each = ['zax-relay', 'gateway', 'router', 'box-cache'].map((roles) => ({ roles }));
  const relays = await startReplicas(redis.url, each, { logLevel: 'debug' });
  const identifiers = await converse(relays[0].zaxUrl);
  expect(findLeaks(await collect(relays), identifiers)).toEqual([]);
});
