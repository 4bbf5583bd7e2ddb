import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { eventually } from '../../support/wait';
import { PUB_RECORDS, PUB_SETTINGS } from '../drivers/records/pub';
import { ROOM_RECORDS } from '../drivers/records/room';
import { storeAll } from '../drivers/records/store-all';
import { Replica } from '../drivers/replica';
import { unreadableAt } from '../drivers/unreadable';
import { CURRENT, RELEASES } from '../releases';

const RECORDS = { ...ROOM_RECORDS, ...PUB_RECORDS };
const TOTALS = ['ssb_pub_feeds', 'ssb_pub_own_sequence', 'ssb_pub_stored_bytes', 'ssb_pub_blob_bytes'];

const totalsAt = (replica) => Promise.all(TOTALS.map((name) => replica.metric(name)));

describe.each(RELEASES)('release $name', (release) => {
  describe.each(['LMDB', 'Redis'])('left a durable store in %s, where', (kind) => {
    let current, openers, totals;

    beforeAll(async () => {
      // Web sessions are in the mail Redis.
      const redis = await TestRedis.start();
      const durable =
        kind === 'Redis'
          ? await TestRedis.start('--appendonly', 'yes', '--dir', temporaryFolder())
          : undefined;
      const old = await Replica.of(release, {
        ...PUB_SETTINGS,
        roles: 'ssb-room,ssb-pub',
        redis: redis.url,
        durableRedis: durable?.url,
      });
      openers = await storeAll(RECORDS, old);
      await eventually(async () => (await old.metric('ssb_pub_blob_bytes')) > 0);
      totals = await totalsAt(old);
      current = await old.replaceWith(CURRENT);
    });

    test("the pub's totals are the same", async () => {
      expect(totals).not.toContain(0);
      await eventually(async () => {
        expect(await totalsAt(current)).toEqual(totals);
        return true;
      });
    });

    test.each(Object.keys(RECORDS))('%s', (name) => openers[name](current));

    test('nothing is unreadable', async () => {
      expect(await unreadableAt(current)).toEqual([]);
    });
  });
});
