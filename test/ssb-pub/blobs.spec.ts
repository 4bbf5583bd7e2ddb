import { promisify } from 'node:util';
import { MAIN_NETWORK_KEY, blobId } from '@waystation/scuttlebutt';
import pull from '../peers/scuttlebutt/node_modules/pull-stream';
import SecretStack from '../peers/scuttlebutt/node_modules/secret-stack';
import stockBlobs from '../peers/scuttlebutt/node_modules/ssb-blobs';
import ssbKeys from '../peers/scuttlebutt/node_modules/ssb-keys';
import { onCleanup, temporaryFolder } from '../support/cleanup';
import { TestRelay } from '../support/relay';
import { eventually } from '../support/wait';
import { blobPeer, bytesOf, randomBlob, refusals, sending } from './blob-peers';

const MAX_SIZE = 400_000;
let relay;

beforeAll(async () => {
  relay = await TestRelay.start({ roles: 'ssb-pub', ssbBlobSize: MAX_SIZE, ssbBlobFetchTimeout: '50s' });
});

async function stockApp() {
  const app = SecretStack({ caps: { shs: MAIN_NETWORK_KEY.toString('base64') } }).use(stockBlobs)({
    keys: ssbKeys.generate(),
    path: temporaryFolder(),
    timers: { handshake: 30_000, inactivity: 60_000 },
    connections: { incoming: {}, outgoing: { net: [{ transform: 'shs' }] } },
  });
  let closing;
  const close = () => (closing ??= promisify(app.close)(true));
  onCleanup(close);
  await promisify(app.connect)(relay.document.ssbPub.address);
  return {
    close,
    add: promisify((bytes, done) => pull(pull.once(bytes), app.blobs.add(done))),
    push: promisify(app.blobs.push),
    want: promisify(app.blobs.want),
    read: promisify((id, done) => pull(app.blobs.get(id), pull.collect(done))),
  };
}

/** Waits until `act` has caused one more refusal for this reason. */
async function refused(reason, act) {
  const before = await refusals(relay, reason);
  await act();
  await eventually(async () => (await refusals(relay, reason)) === before + 1);
}

test('a blob that one stock app pushes reaches another after the first has gone', async () => {
  const { id, bytes } = randomBlob(300_000);
  const alice = await stockApp();
  const watcher = await blobPeer(relay);
  await alice.push(await alice.add(bytes));
  await eventually(async () => (await watcher.get(id)).equals(bytes));
  await alice.close();
  const bob = await stockApp();
  await bob.want(id);
  expect(Buffer.concat(await bob.read(id)).equals(bytes)).toBe(true);
});

test('a want outlives its connection, and is met by a stock app that comes later', async () => {
  const { id, bytes } = randomBlob(1000);
  const bob = await blobPeer(relay);
  expect(await bob.peer.call('blobs.has', id)).toBe(false);
  bob.peer.close();
  await (await stockApp()).add(bytes);
  const watcher = await blobPeer(relay);
  await eventually(async () => (await watcher.get(id)).equals(bytes));
});

test('a want is passed on one hop further, up to the limit', async () => {
  const [near, far, tooFar] = [1, 2, 3].map(() => randomBlob(8).id);
  const alice = await blobPeer(relay);
  const bob = await blobPeer(relay);
  alice.say({ [tooFar]: -3, [near]: -1, [far]: -2 });
  await eventually(() => far in bob.heard);
  expect([near, far, tooFar].map((id) => bob.heard[id])).toEqual([-2, -3, undefined]);
  expect(await refusals(relay, 'blob_too_far')).toBeGreaterThan(0);
});

test('get, getSlice and has answer in each form that peers use', async () => {
  const alice = await blobPeer(relay);
  const { id, bytes } = await alice.upload(randomBlob(MAX_SIZE));
  const absent = randomBlob(8).id;
  for (const request of [id, { key: id, max: MAX_SIZE }, { hash: id, size: MAX_SIZE }]) {
    expect((await alice.get(request)).equals(bytes)).toBe(true);
  }
  await expect(alice.get({ key: id, max: MAX_SIZE - 1 })).rejects.toThrow(/more than/);
  await expect(alice.get({ key: id, size: 1 })).rejects.toThrow(/not 1/);
  await expect(alice.get(absent)).rejects.toThrow(/does not have/);
  expect(await alice.get(blobId(Buffer.alloc(0)))).toHaveLength(0);
  for (const [start, end] of [
    [0, 1],
    [65_535, 65_537],
    [65_536, 200_000],
    [399_999, 1e9],
    [9, 9],
    [9, 3],
    [1e6, 2e6],
  ]) {
    const slice = await bytesOf(alice.peer.source('blobs.getSlice', { hash: id, start, end }));
    expect(slice.equals(bytes.subarray(start, end))).toBe(true);
  }
  expect(await alice.peer.call('blobs.has', id)).toBe(true);
  expect(await alice.peer.call('blobs.has', [id, absent, id])).toEqual([true, false, true]);
});

test('a peer may ask at once for more than its connection can buffer', async () => {
  const alice = await blobPeer(relay);
  const { id, bytes } = await alice.upload(randomBlob(64 * 1024));
  const copies = await Promise.all(Array.from({ length: 300 }, () => alice.get(id)));
  expect(copies.every((copy) => copy.equals(bytes))).toBe(true);
});

test.each([
  ['other bytes', 'blob_corrupt', () => ({ answer: sending(Buffer.alloc(100)) })],
  ['more than it claimed', 'blob_corrupt', () => ({ size: 99 })],
  ['less than it claimed', 'blob_corrupt', () => ({ size: 101 })],
  ['text', 'blob_corrupt', () => ({ answer: sending('text') })],
  ['an error', 'blob_unfinished', () => ({ answer: () => Promise.reject(new Error()) })],
  ['a size past the limit', 'blob_oversized', () => ({ size: MAX_SIZE + 1 })],
])('a peer that sends %s stores nothing, and another can still supply the blob', async (_, reason, lie) => {
  const blob = randomBlob(100);
  const liar = await blobPeer(relay);
  const alice = await blobPeer(relay);
  await refused(reason, () => liar.offer(blob, lie()));
  await expect(alice.get(blob.id)).rejects.toThrow(/does not have/);
  await alice.upload(blob);
  expect(await liar.get(blob.id)).toEqual(blob.bytes);
});

test('an offer waits while another peer is sending, and is taken when that peer leaves', async () => {
  const blob = randomBlob(100);
  const staller = await blobPeer(relay);
  const alice = await blobPeer(relay);
  await staller.offer(blob, { answer: () => undefined });
  await eventually(() => staller.asked.length > 0);
  await alice.offer(blob);
  await alice.peer.call('blobs.has', blob.id);
  expect(alice.asked).toEqual([]);
  staller.peer.destroy();
  await eventually(() => alice.heard[blob.id] === 100);
});

test('a blob that nobody wants is not fetched until somebody does', async () => {
  const alice = await blobPeer(relay);
  const { id } = randomBlob(8);
  alice.say({ [id]: 8 });
  const wanted = await alice.upload(randomBlob(8));
  expect(alice.asked).toEqual([wanted.id]);
  await refused('blob_unfinished', () => alice.say({ [id]: -1 }));
  expect(alice.asked).toEqual([wanted.id, id]);
});

test('malformed notes and calls are counted, and the connection is kept', async () => {
  const alice = await blobPeer(relay);
  const { id } = randomBlob(8);
  for (const notes of [7, null, Buffer.alloc(9), { nonsense: -1 }, { [id]: '-1' }, { [id]: -1.5 }]) {
    await refused('blob_malformed', () => alice.say(notes));
  }
  for (const request of [undefined, 'nonsense', {}, { key: id, start: -1 }]) {
    await expect(alice.get(request)).rejects.toThrow(/Give a blob id/);
  }
  for (const request of [[id, 7], Array(2001).fill(id)]) {
    await expect(alice.peer.call('blobs.has', request)).rejects.toThrow(/Give a blob id/);
  }
  expect(await alice.peer.call('blobs.has', id)).toBe(false);
});
