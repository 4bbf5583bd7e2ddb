import { randomBytes } from 'node:crypto';
import { TestRedis } from '../../support/redis';
import { RawClient } from '../../zax/raw-client';
import { storeAll } from '../drivers/records/store-all';
import { Replica } from '../drivers/replica';
import { loginAt, sameSessionAt } from '../drivers/zax';
import { CURRENT, RELEASES } from '../releases';

/** Each share holds one large entry, and not two. */
const SETTINGS = {
  roles: 'zax-relay',
  capacity: '1MiB',
  senderShare: '10%',
  addressShare: '10%',
  fileShare: '10%',
  strangerShare: '10%',
  zaxDifficulty: 0,
  zaxLoadThreshold: 8,
  zaxBusyLoginsPerMinute: 2,
};
const LARGE_BYTES = 60_000;
const LARGE_TEXT = '-'.repeat(LARGE_BYTES);
const FULL = '507 relay-full';

let lastHost = 1;

/** A loopback address that nobody has used, so that a case fills only the share that it is about. */
function newAddress() {
  lastHost++;
  return `127.0.0.${lastHost}`;
}

const newSenderAt = (replica, from = newAddress()) => loginAt(replica, { from });
const difficultyAt = async (replica, from) =>
  (await new RawClient(replica.zaxUrl, { from }).start()).difficulty;

const SHARES = {
  async "a sender's share is full until the mail is deleted"(writer) {
    const [alice, bob] = [await newSenderAt(writer), await newSenderAt(writer)];
    const token = await alice.upload(bob, LARGE_TEXT);
    return async (reader) => {
      const sender = await loginAt(reader, { identity: alice.identity, from: newAddress() });
      await expect(sender.upload(bob, LARGE_TEXT)).rejects.toThrow(FULL);
      await sameSessionAt(reader, bob).call('delete', { payload: [token] });
      await sender.upload(bob, LARGE_TEXT);
    };
  },

  async "an address's share is full until the mail is deleted"(writer) {
    const address = newAddress();
    const [alice, bob] = [await newSenderAt(writer, address), await newSenderAt(writer)];
    const token = await alice.upload(bob, LARGE_TEXT);
    return async (reader) => {
      const neighbour = await newSenderAt(reader, address);
      await expect(neighbour.upload(bob, LARGE_TEXT)).rejects.toThrow(FULL);
      await sameSessionAt(reader, bob).call('delete', { payload: [token] });
      await neighbour.upload(bob, LARGE_TEXT);
    };
  },

  async 'the share for files is full until the file is deleted'(writer) {
    const [alice, bob] = [await newSenderAt(writer), await newSenderAt(writer)];
    const file = await alice.startFile(bob, LARGE_BYTES);
    await alice.sendChunk(file, 0, randomBytes(LARGE_BYTES));
    return async (reader) => {
      const sender = await newSenderAt(reader);
      await expect(sender.startFile(bob, LARGE_BYTES)).rejects.toThrow(FULL);
      await sameSessionAt(reader, bob).call('deleteFile', { uploadID: file.uploadID });
      await sender.startFile(bob, LARGE_BYTES);
    };
  },

  async 'the share for strangers is full until the mail is deleted, and spares who was seen'(writer) {
    const [alice, seen] = [await newSenderAt(writer), await newSenderAt(writer)];
    const [stranger, otherStranger] = [new RawClient([]), new RawClient([])];
    const token = await alice.upload(stranger, LARGE_TEXT);
    return async (reader) => {
      const sender = await newSenderAt(reader);
      await expect(sender.upload(otherStranger, LARGE_TEXT)).rejects.toThrow(FULL);
      await (await newSenderAt(reader)).upload(seen, LARGE_TEXT);
      await (await loginAt(reader, { identity: stranger.identity })).call('delete', { payload: [token] });
      await sender.upload(otherStranger, LARGE_TEXT);
    };
  },
};

describe.each(RELEASES)('after what release $name counted', (release) => {
  let current, openers, busyDifficulty, quietDifficulty;

  beforeAll(async () => {
    const redis = await TestRedis.start();
    const old = await Replica.of(release, { ...SETTINGS, redis: redis.url });
    openers = await storeAll(SHARES, old);
    const busyAddress = newAddress();
    for (let login = 0; login < 4; login++) await newSenderAt(old, busyAddress);

    current = await old.replaceWith(CURRENT);
    // These come first, since later logins add load of their own.
    busyDifficulty = await difficultyAt(current, busyAddress);
    quietDifficulty = await difficultyAt(current, newAddress());
  });

  test("the cluster's load still raises the difficulty", () => {
    expect(quietDifficulty).toBeGreaterThan(SETTINGS.zaxDifficulty);
  });

  test('a busy address is still asked for more work than a quiet one', () => {
    expect(busyDifficulty).toBeGreaterThan(quietDifficulty);
  });

  test.each(Object.keys(SHARES))('%s', (name) => openers[name](current));
});
