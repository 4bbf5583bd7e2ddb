import { randomBytes } from 'node:crypto';
import { glowMailbox } from './glow';

const CHUNK_BYTES = 500_000;

/** Exchanges messages and a 5 MB file, and gives the identifiers that the relay saw. */
export async function converse(url) {
  const alice = await glowMailbox(url);
  const bob = await glowMailbox(url);
  await alice.keyRing.addGuest('bob', bob.keyRing.getPubCommKey());
  await bob.keyRing.addGuest('alice', alice.keyRing.getPubCommKey());

  const token = await alice.upload(url, 'bob', 'sealed ✓');
  await alice.upload(url, 'bob', 'in the clear', false);
  expect(await bob.count(url)).toBe(2);
  const messages = await bob.download(url);
  expect(messages).toMatchObject([{ data: 'sealed ✓', senderTag: 'alice' }, { data: 'in the clear' }]);
  expect(await alice.messageStatus(url, token)).toBeGreaterThan(0);
  expect(await bob.delete(url, [messages[0].nonce])).toBe(1);
  expect(await alice.messageStatus(url, token)).toBe(-2);

  const file = randomBytes(10 * CHUNK_BYTES);
  const { uploadID, skey } = await alice.startFileUpload(url, 'bob', {
    name: 'photo.raw',
    orig_size: file.length,
  });
  for (let part = 0; part < 10; part++) {
    const chunk = new Uint8Array(file.subarray(part * CHUNK_BYTES, (part + 1) * CHUNK_BYTES));
    await alice.uploadFileChunk(url, uploadID, chunk, part, 10, skey);
  }
  const metadata = await bob.getFileMetadata(url, uploadID);
  const status = await bob.getFileStatus(url, uploadID);
  expect(status).toMatchObject({ status: 'COMPLETE', total_chunks: 10 });
  const parts = [];
  for (let part = 0; part < 10; part++) {
    parts.push(await bob.downloadFileChunk(url, uploadID, part, metadata.skey));
  }
  expect(Buffer.concat(parts).equals(file)).toBe(true);
  expect(await bob.deleteFile(url, uploadID)).toEqual({ status: 'OK' });

  const identifiers = {
    "Alice's key": alice.keyRing.getPubCommKey(),
    "Bob's key": bob.keyRing.getPubCommKey(),
    "Alice's hpk": await alice.keyRing.getHpk(),
    "Bob's hpk": await bob.keyRing.getHpk(),
    'a storage token': token,
    'an upload id': uploadID,
    'a message id': messages[1].nonce,
  };
  return Object.fromEntries(
    Object.entries(identifiers).map(([name, text]) => [name, Buffer.from(text, 'base64')]),
  );
}
