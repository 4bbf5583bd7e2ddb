import { randomBytes } from 'node:crypto';
import { someone } from '../../access/support';
import { TestRedis } from '../../support/redis';
import { toFlags, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';
import { linked } from '../../telehash/support';
import { RawClient, b64 } from '../../zax/raw-client';
import { boxOf } from '../drivers/boxes';
import { Replica } from '../drivers/replica';
import { loginAt, sameSessionAt } from '../drivers/zax';
import { CURRENT, RELEASES } from '../releases';

describe.each(RELEASES)('what release $name charged for mail, files and boxes', (release) => {
  // An entry's receipt has another form when the limits are off.
  test.each(['on', 'off'])('is counted, and refunded in full, with rate limits %s', async (rateLimits) => {
    const redis = await TestRedis.start();
    const old = await Replica.of(release, { redis: redis.url, rateLimits });
    const [alice, bob] = [await loginAt(old), await loginAt(old)];
    const token = await alice.upload(bob, b64(randomBytes(5000)));
    const file = await alice.startFile(bob, 20_000);
    await alice.sendChunk(file, 0, randomBytes(10_000));
    const [boxSender, boxOwner] = [await linked(old.document.telehash), someone()];
    await boxSender.boxes.send(boxOwner.hashname, randomBytes(3000));
    boxSender.close();
    const charged = await old.metric('stored_bytes');
    expect(charged).toBeGreaterThan(18_000);

    const current = await old.replaceWith(CURRENT);
    expect(await current.metric('stored_bytes')).toBeGreaterThanOrEqual(charged);
    // A recount adds what the memory costs beyond that.
    await eventually(async () => (await current.metric('stored_bytes')) > charged);
    const recipient = sameSessionAt(current, bob);
    await recipient.call('delete', { payload: [token, file.storage_token] });
    await recipient.call('deleteFile', { uploadID: file.uploadID });
    const endpoint = await linked(current.document.telehash, { identity: boxOwner.identity });
    await endpoint.boxes.remove(boxOf(boxSender, boxOwner));
    await eventually(async () => (await current.metric('stored_bytes')) === 0);
  });
});

test.each(RELEASES)(
  'a purge finds what release $name stored, and spares what it cannot judge',
  async (release) => {
    const redis = await TestRedis.start();
    const adminToken = 'the-admin-token-of-this-test';
    const old = await Replica.of(release, { redis: redis.url, adminToken });
    const [alice, bob] = [await loginAt(old), await loginAt(old)];
    for (const recipient of [bob, new RawClient([])]) await alice.startFile(recipient, 10);
    const [boxSender, owners] = [someone(), [someone(), someone()]];
    const endpoint = await linked(old.document.telehash, { identity: boxSender.identity });
    for (const { hashname } of owners) await endpoint.boxes.send(hashname, randomBytes(100));
    endpoint.close();

    const current = await old.replaceWith(CURRENT);
    const flags = toFlags({ adminToken, adminPort: new URL(current.adminUrl).port });
    async function purge(...args) {
      const child = waystation(['purge', '--yes', '--json', ...args, ...flags]);
      await child.exited;
      return JSON.parse(child.stdout);
    }
    expect(await purge('--unknown-recipients')).toMatchObject({ messages: 1, files: 1 });
    expect(await purge('--to', owners[0].hashname)).toMatchObject({ messages: 1, files: 0 });
    expect(await purge('--from', boxSender.hashname)).toMatchObject({ messages: 1, files: 0 });
    expect(await purge('--from', alice.hpk)).toMatchObject({ messages: 1, files: 1 });
    await eventually(async () => (await current.metric('stored_bytes')) === 0);
  },
);
