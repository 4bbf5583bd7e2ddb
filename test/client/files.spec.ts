import { createHash, randomBytes } from 'node:crypto';
import { TestRelay } from '../support/relay';
import { glowMailbox } from '../zax/glow';
import { clientOf, contentOf, pairOn, stockZaxBefore, waiting } from './clients';

const data = randomBytes(900_000);
const file = { name: 'photo.raw', data };
let relay, url;
beforeAll(async () => {
  relay = await TestRelay.start({ roles: 'zax-relay', zaxFileSize: '1MiB' });
  url = relay.zaxUrl;
});
const count = (command) => relay.metric('zax_commands_total', { command });

test.each([
  ['our relay', () => url],
  ['stock Zax', () => stockZaxBefore(url)],
])('through %s, a file is read during its upload, and is gone once acknowledged', async (_, reach) => {
  const [alice, bob] = await pairOn(await reach());
  const sent = [];
  const read = [];
  const sending = alice.sendFile(
    'bob',
    { ...file, data: new Blob([data]) },
    { onProgress: (n) => sent.push(n) },
  );
  for await (const message of bob.receive()) {
    expect(message).toMatchObject({ kind: 'file', name: 'photo.raw', size: data.length, contact: 'alice' });
    expect((await contentOf(message, { onProgress: (n) => read.push(n) })).equals(data)).toBe(true);
    await sending;
    await message.ack();
    await expect(contentOf(message)).rejects.toMatchObject({ code: 'file-gone' });
    break;
  }
  expect(sent).toEqual([0, 262_144, 524_288, 786_432, 900_000]);
  expect(read).toEqual(sent);
});

test('an upload and a download resume where they stopped, and a wrong start fails the hash', async () => {
  const storage = new Map();
  const [alice, bob] = await pairOn(url, { storage }, {});
  const uploaded = await count('uploadFileChunk');
  const onProgress = (bytes) => bytes > 500_000 && alice.close();
  await expect(alice.sendFile('bob', file, { onProgress })).rejects.toMatchObject({ code: 'closed' });
  await (await clientOf(url, { storage })).sendFile('bob', file);
  expect(await count('uploadFileChunk')).toBe(uploaded + 4);

  const [message, ...others] = await waiting(bob);
  expect(others).toEqual([]);
  const downloaded = await count('downloadFileChunk');
  const rest = await contentOf(message, { resume: data.subarray(0, 800_000) });
  expect(rest.equals(data.subarray(800_000))).toBe(true);
  expect(await count('downloadFileChunk')).toBe(downloaded + 2);
  await expect(contentOf(message, { resume: randomBytes(800_000) })).rejects.toMatchObject({
    code: 'file-corrupt',
  });
});

test('an aborted upload is deleted, and an aborted download stops', async () => {
  const [alice, bob] = await pairOn(url);
  const abortMidway = (controller = new AbortController()) => ({
    signal: controller.signal,
    onProgress: (bytes) => bytes > 0 && controller.abort(),
  });
  await expect(alice.sendFile('bob', file, abortMidway())).rejects.toMatchObject({ code: 'aborted' });
  await alice.sendFile('bob', file);
  const [whole, ...others] = await waiting(bob);
  expect(others).toEqual([]);
  await expect(contentOf(whole, abortMidway())).rejects.toMatchObject({ code: 'aborted' });
});

test("an empty file arrives, and one over the relay's limit is refused with both sizes", async () => {
  const [alice, bob] = await pairOn(url);
  await alice.sendFile('bob', { name: 'empty', data: new Uint8Array() });
  await expect(alice.sendFile('bob', { name: 'big', data: randomBytes(1_048_577) })).rejects.toThrow(
    /1048577.*1048576/,
  );
  expect(await Promise.all((await waiting(bob)).map((each) => contentOf(each)))).toEqual([Buffer.alloc(0)]);
});

test('glow.ts and the client exchange files', async () => {
  const glow = await glowMailbox(url);
  const client = await clientOf(url);
  const small = data.subarray(0, 300_000);
  await glow.keyRing.addGuest('us', client.publicKey);
  await client.sendFile(glow.keyRing.getPubCommKey(), { name: 'ours', data: small });
  const [{ uploadID, data: metadata }] = await glow.download(url);
  expect(metadata).toMatchObject({ name: 'ours', orig_size: small.length });
  expect(await glow.getFileStatus(url, uploadID)).toMatchObject({ status: 'COMPLETE', total_chunks: 2 });
  const parts = await Promise.all(
    [0, 1].map((part) => glow.downloadFileChunk(url, uploadID, part, metadata.skey)),
  );
  expect(Buffer.concat(parts).equals(small)).toBe(true);

  const theirs = await glow.startFileUpload(url, 'us', { name: 'theirs', orig_size: small.length });
  for (const [part, bytes] of [small.subarray(0, 1000), small.subarray(1000)].entries()) {
    await glow.uploadFileChunk(url, theirs.uploadID, new Uint8Array(bytes), part, 2, theirs.skey);
  }
  expect((await contentOf((await waiting(client))[0])).equals(small)).toBe(true);
});

test('a file from glow.ts is held to its MD5, if it gives one in hex', async () => {
  const glow = await glowMailbox(url);
  const client = await clientOf(url);
  const bytes = data.subarray(0, 100);
  await glow.keyRing.addGuest('us', client.publicKey);
  await client.addContact('glow', glow.keyRing.getPubCommKey());
  for (const md5 of [createHash('md5').update(bytes).digest('hex').toUpperCase(), 'none', '0'.repeat(32)]) {
    const { uploadID, skey } = await glow.startFileUpload(url, 'us', { name: 'a', orig_size: 100, md5 });
    await glow.uploadFileChunk(url, uploadID, new Uint8Array(bytes), 0, 1, skey);
  }
  const [right, unknown, wrong] = await waiting(client);
  expect([await contentOf(right), await contentOf(unknown)]).toEqual([bytes, bytes]);
  await expect(contentOf(wrong)).rejects.toMatchObject({ code: 'file-corrupt' });
});
