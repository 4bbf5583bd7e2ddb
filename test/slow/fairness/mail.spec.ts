// Heavy senders against default shares and rates, on a small relay.
import { randomBytes } from 'node:crypto';
import { someone } from '../../access/support';
import { TestRedis } from '../../support/redis';
import { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import { linked } from '../../telehash/support';
import { startService } from '../../wake/service';
import { RawClient, b64, someId } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';
import { HEAVY, LIGHT, SMALL_STORES, loginMany, sendUntilRefused, useZaxLightly } from './clients';

const text = (bytes) => b64(randomBytes(bytes));
const nobody = () => ({ hpk: text(32) });
/** From large to small, so that no gap is left over. */
const SIZES = [100_000, 5000, 1];

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  const start = DEPLOYMENTS[deployment];

  test('three identities that write to unused hpks leave room for mail to a new recipient', async () => {
    const { urls, relays } = await start({ capacity: '16MiB' });
    for (const heavy of await loginMany(3, urls[0])) {
      for (const size of SIZES) {
        expect(await sendUntilRefused(() => heavy.upload(nobody(), text(size)))).toBe('507 relay-full');
      }
    }
    const [light] = await loginMany(1, urls, LIGHT);
    for (let i = 0; i < 4; i++) await light.upload(nobody(), text(50_000));
    const [neighbour] = await loginMany(1, urls);
    await neighbour.upload(nobody(), text(1000));

    const pool = { pool: 'stored_strangers' };
    expect(await relays[0].metric('pool_heaviest_ratio', pool)).toBeCloseTo(0.5, 1);
    expect(await relays[0].metric('pool_used_ratio', pool)).toBeGreaterThan(0.45);
    expect(await relays[0].metric('pool_light_refusals_total')).toBe(0);
  });

  test.each([
    ['bytes', { zaxMailboxSize: '2MiB', zaxSenderSize: '512KiB' }, SIZES],
    ['bytes, with no lower limit for a sender', { zaxMailboxSize: '1MiB' }, SIZES],
    ['messages', { zaxMailboxMessages: 100, zaxSenderMessages: 25 }, [10]],
  ])("identities that fill a mailbox's %s leave room for a friend", async (_, settings, sizes) => {
    const { urls } = await start(settings);
    const [user, friend] = await loginMany(2, urls, LIGHT);
    async function flood(identities) {
      for (const heavy of await loginMany(identities, urls)) {
        for (const size of sizes) {
          expect(await sendUntilRefused(() => heavy.upload(user, text(size)))).toBe('507 mailbox-full');
        }
      }
    }
    await flood(5);
    const [neighbour] = await loginMany(1, urls);
    await neighbour.upload(user, 'from the same carrier');
    await flood(15);
    await friend.upload(user, text(20_000));
    expect(await user.downloadTexts({ from: [friend.hpk, neighbour.hpk] })).toHaveLength(2);
  });

  test('a retry is acknowledged where new mail is refused', async () => {
    const { urls } = await start({ capacity: '4MiB', zaxSenderMessages: 5 });
    const [alice, bob] = await loginMany(2, urls[0]);
    const [id, message] = [someId(), text(10_000)];
    const token = await alice.upload(bob, message, id);
    const file = await alice.startFile(bob, 50_000);
    await alice.sendChunk(file, 0, randomBytes(50_000));

    expect(await sendUntilRefused(() => alice.upload(bob, 'more'))).toBe('507 mailbox-full');
    expect(await alice.upload(bob, message, id)).toBe(token);
    for (const size of SIZES) await sendUntilRefused(() => alice.upload(nobody(), text(size)));
    expect(await alice.upload(bob, message, id)).toBe(token);
    expect(await alice.sendChunk(file, 0, randomBytes(50_000), true)).toEqual({ status: 'OK' });
    await expect(alice.upload(bob, text(20_000), id)).rejects.toThrow('507 relay-full');
    expect(await bob.downloadTexts()).toContain(message);
  });

  test('box messages to a new recipient are stored after Zax mail to strangers has been refused', async () => {
    const { urls, relays } = await start({ capacity: '16MiB', roles: 'gateway,router,box-cache,zax-relay' });
    for (const heavy of await loginMany(3, urls[0])) {
      for (const size of SIZES) await sendUntilRefused(() => heavy.upload(nobody(), text(size)));
    }
    const sender = await linked(relays[0].document.telehash);
    await sender.boxes.send(someone().hashname, randomBytes(30_000));
    const stored = () => Promise.all(relays.map((relay) => relay.metric('telehash_box_messages_total')));
    await eventually(async () => (await stored()).includes(1));
  });

  test('identities that fill boxes of unused hashnames leave room for mail to a new recipient', async () => {
    const { urls, relays } = await start({ capacity: '8MiB', roles: 'gateway,router,box-cache,zax-relay' });
    const refusals = async () => {
      const counts = relays.map((relay) =>
        relay.metric('drops_total', { role: 'box-cache', reason: 'relay_full' }),
      );
      return (await Promise.all(counts)).reduce((sum, count) => sum + count);
    };
    for (let identity = 0; identity < 3; identity++) {
      const heavy = await linked(relays[0].document.telehash, { type: 'tcp4' });
      const before = await refusals();
      await eventually(async () => {
        await heavy.boxes.send(someone().hashname, randomBytes(40_000));
        return (await refusals()) > before;
      });
    }
    const [light] = await loginMany(1, urls, LIGHT);
    await light.upload(nobody(), text(100_000));
  });

  test("one address's mail leaves room in the wake-up queue for another's", async () => {
    const service = await startService();
    const { urls, relays } = await start({ ...service.settings, wakeQueueJobs: 8, wakeDelay: '5s' });
    const [device, sleepers] = [service.device(), await loginMany(12, urls[0])];
    for (const sleeper of sleepers) await sleeper.call('registerWake', service.device().webhook);
    const [friend, user] = await loginMany(2, urls[0], LIGHT);
    await user.call('registerWake', device.webhook);

    for (const sleeper of sleepers) await sleepers[0].upload(sleeper, 'wake up');
    await eventually(() => relays[0].metric('drops_total', { reason: 'queue_full' }));
    await friend.upload(user, 'wake up');
    expect(await device.woken()).toHaveLength(1);
  });

  test('a file of the size that /info offers can be stored, and a larger one is refused at its start', async () => {
    const { urls } = await start({ capacity: '30MiB' });
    const { fileBytes, chunkBytes } = (await (await fetch(`${urls[0]}/info`)).json()).limits;
    expect(fileBytes).toBeGreaterThan(0.9 * 3 * 1024 ** 2);
    const [alice] = await loginMany(1, urls);
    await expect(alice.startFile(nobody(), fileBytes + 1)).rejects.toThrow('507 relay-full');
    const file = await alice.startFile(nobody(), fileBytes);
    const plainBytes = chunkBytes - 16;
    for (let at = 0; at < fileBytes; at += plainBytes) {
      const chunk = randomBytes(Math.min(plainBytes, fileBytes - at) + 16);
      await alice.sendChunk(file, at / plainBytes, chunk, at + plainBytes >= fileBytes);
    }
    expect((await alice.call('fileStatus', { uploadID: file.uploadID })).status).toBe('COMPLETE');
  });
});

test.each(SMALL_STORES)(
  'on %s, an address that starts logins is refused before it shuts others out',
  async (_, small) => {
    const relay = await TestRelay.start({ roles: 'zax-relay', ...(await small()) });
    const heavy = new RawClient(relay.zaxUrl, { from: HEAVY });
    expect(await sendUntilRefused(() => heavy.start())).toBe('429 rate-limited');
    await useZaxLightly(relay.zaxUrl);
  },
);

test('on a small Redis, heavy addresses stop short of its own guard, and a light one is served', async () => {
  const redis = await TestRedis.start('--maxmemory', '8mb');
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
  for (const address of ['127.0.1.1', '127.0.1.2', '127.0.1.3']) {
    for (const heavy of await loginMany(3, relay.zaxUrl, address)) {
      for (const size of SIZES) await sendUntilRefused(() => heavy.upload(heavy, text(size)));
    }
  }
  await useZaxLightly(relay.zaxUrl, text(10_000));
});
