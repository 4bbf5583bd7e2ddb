import { TestRedis } from '../../support/redis';
import { eventually } from '../../support/wait';
import { ACCESS_RECORDS } from '../drivers/records/access';
import { storeAll } from '../drivers/records/store-all';
import { TELEHASH_RECORDS } from '../drivers/records/telehash';
import { ZAX_RECORDS } from '../drivers/records/zax';
import { Replica, folderWithIdentityOf } from '../drivers/replica';
import { unreadableAt } from '../drivers/unreadable';
import { startWakeService } from '../drivers/wake';
import { loginAt, registerForWake } from '../drivers/zax';
import { CURRENT, RELEASES } from '../releases';

const RECORDS = { ...ZAX_RECORDS, ...TELEHASH_RECORDS, ...ACCESS_RECORDS };

/** A job that was running when its replica stopped is taken up again within a minute. */
const STALLED_JOB_LIMIT_MS = 90_000;

describe.each(RELEASES)('in the Redis that release $name left', (release) => {
  let current, openers, unreachableDevice;

  beforeAll(async () => {
    const redis = await TestRedis.start();
    const wakeService = await startWakeService();
    const old = await Replica.of(release, { redis: redis.url, ...wakeService.settings });
    openers = await storeAll(RECORDS, old, wakeService);

    unreachableDevice = wakeService.device(...Array(wakeService.settings.wakeAttempts).fill(503));
    const recipient = await registerForWake(old, unreachableDevice.webhook);
    await (await loginAt(old)).upload(recipient, 'wake up');
    await unreachableDevice.woken();

    current = await old.replaceWith(CURRENT, { dataDir: folderWithIdentityOf(old.settings.dataDir) });
  });

  test('a wake-up that has not been delivered is tried again', async () => {
    const hasTried = async () => (await current.metric('wake_requests_total', { result: 'unavailable' })) > 0;
    await eventually(hasTried, STALLED_JOB_LIMIT_MS);
    expect(unreachableDevice.got().length).toBeGreaterThan(1);
  });

  test.each(Object.keys(RECORDS))('%s', (name) => openers[name](current));

  test('nothing is unreadable', async () => {
    expect(await unreadableAt(current)).toEqual([]);
  });
});

describe.each(RELEASES)('a Redis that release $name marked', (release) => {
  test('refuses a replica with another identity', async () => {
    const redis = await TestRedis.start();
    const settings = { redis: redis.url, roles: 'zax-relay' };
    await (await Replica.of(release, settings)).stop();
    await expect(Replica.of(CURRENT, settings)).rejects.toThrow(/Exited \(1\).*identity/s);
  });
});
