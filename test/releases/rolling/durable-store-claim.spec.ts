import { TestRedis } from '../../support/redis';
import { Replica, folderWithIdentityOf } from '../drivers/replica';
import { CURRENT, NEWEST_RELEASE } from '../releases';

test.each([
  ['a new pub is refused beside an old', CURRENT, NEWEST_RELEASE],
  ['an old pub is refused beside a new', NEWEST_RELEASE, CURRENT],
])('%s one that has a different durable store', async (_, incoming, running) => {
  const redis = await TestRedis.start();
  const { settings } = await Replica.of(running, { roles: 'ssb-pub', redis: redis.url });
  const dataDir = folderWithIdentityOf(settings.dataDir);
  await expect(Replica.of(incoming, { ...settings, dataDir })).rejects.toThrow('different durable store');
});
