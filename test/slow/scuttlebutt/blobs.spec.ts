import { connect, createIdentity } from '@waystation/scuttlebutt';
import { blobPeer, randomBlob, refusals } from '../../ssb-pub/blob-peers';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';

const PUB = { roles: 'ssb-pub' };
const counted = (relay, reason) => eventually(async () => (await refusals(relay, reason)) > 0);

/** A peer whose feed the pub follows. */
async function member(relay, dataDir) {
  const identity = createIdentity();
  const feeds = await relay.metric('ssb_pub_feeds');
  const command = waystation([
    'invite',
    'pub',
    '--data-dir',
    dataDir,
    '--admin-port',
    new URL(relay.adminUrl).port,
  ]);
  const [, seed] = await command.waitFor(/ed25519~(\S{44})/);
  const guest = await connect(relay.document.ssbPub.address, {
    identity: createIdentity(Buffer.from(seed, 'base64')),
  });
  onCleanup(() => guest.destroy());
  await guest.call('invite.use', { feed: identity.id });
  await eventually(async () => (await relay.metric('ssb_pub_feeds')) > feeds);
  return blobPeer(relay, identity);
}

async function twoReplicas(settings = {}) {
  const mail = await TestRedis.start();
  const durable = await TestRedis.start('--appendonly', 'yes', '--appendfsync', 'always');
  return startReplicas(mail.url, [{}, {}], { ...PUB, durableRedis: durable.url, ...settings });
}

test('guests share one quota, each member has its own, and blobs and charges survive kill -9', async () => {
  const dataDir = temporaryFolder();
  const settings = {
    ...PUB,
    dataDir,
    ssbBlobGuestQuota: 10_000,
    ssbBlobQuota: 20_000,
    ssbBlobCapacity: 35_000,
  };
  const relay = await TestRelay.start(settings);
  const kept = await (await blobPeer(relay)).upload(randomBlob(10_000));
  const secondGuest = await blobPeer(relay);
  await secondGuest.offer(randomBlob(1));
  await counted(relay, 'blob_quota');
  expect(secondGuest.asked).toEqual([]);

  const alice = await member(relay, dataDir);
  await alice.upload(randomBlob(20_000));
  await alice.offer(randomBlob(1));
  await eventually(async () => (await refusals(relay, 'blob_quota')) === 2);

  await relay.child.stop('SIGKILL');
  const restarted = await TestRelay.start(settings);
  const bob = await member(restarted, dataDir);
  expect(await bob.get(kept.id)).toEqual(kept.bytes);
  await bob.offer(randomBlob(5001));
  await counted(restarted, 'blob_capacity');
  await bob.upload(randomBlob(5000));
  await eventually(async () => (await restarted.metric('ssb_pub_blob_bytes')) === 35_000);
});

test('guests that stall hold half of the fetches at most', async () => {
  const dataDir = temporaryFolder();
  const relay = await TestRelay.start({ ...PUB, dataDir, ssbBlobMaxFetches: 2 });
  const staller = await blobPeer(relay);
  const guest = await blobPeer(relay);
  const alice = await member(relay, dataDir);
  await staller.offer(randomBlob(8), { answer: () => undefined });
  await eventually(() => staller.asked.length > 0);
  const waiting = randomBlob(8);
  await guest.offer(waiting);
  await alice.upload(randomBlob(8));
  expect(guest.asked).toEqual([]);
  staller.peer.destroy();
  await eventually(() => guest.heard[waiting.id] === 8);
});

test('a stalled fetch does not hold up a stop', async () => {
  const relay = await TestRelay.start({ ...PUB, ssbBlobFetchTimeout: '10m' });
  const staller = await blobPeer(relay);
  await staller.offer(randomBlob(8), { answer: () => undefined });
  await eventually(() => staller.asked.length > 0);
  await relay.child.stop('SIGTERM');
  expect(await relay.child.exited).toBe(0);
});

test('a stalled fetch times out, hops can be widened, and a flood of wants is cut short', async () => {
  const relay = await TestRelay.start({ ...PUB, ssbBlobFetchTimeout: '1s', ssbBlobHops: 5 });
  const alice = await blobPeer(relay);
  await alice.offer(randomBlob(8), { answer: () => undefined });
  await counted(relay, 'blob_unfinished');
  const { id } = randomBlob(8);
  alice.say({ [id]: -4 });
  await eventually(() => alice.heard[id] === -5);
  alice.say(Object.fromEntries(Array.from({ length: 2500 }, () => [randomBlob(8).id, -1])));
  await counted(relay, 'blob_too_many');
  await counted(relay, 'blob_rate_limited');
  expect(await relay.metric('ssb_pub_blob_wants')).toBeLessThan(1000);
});

test('a want on one replica is met by a peer of another, with a blob of the largest size', async () => {
  const [one, two] = await twoReplicas();
  const alice = await blobPeer(one);
  const bob = await blobPeer(two);
  const blob = randomBlob(5 * 1024 * 1024);
  bob.say({ [blob.id]: -1 });
  await eventually(() => alice.heard[blob.id] === -2);
  await alice.offer(blob);
  await eventually(() => bob.heard[blob.id] === blob.bytes.length);
  expect((await bob.get(blob.id)).equals(blob.bytes)).toBe(true);
});

test('replicas that store at once stop exactly at the capacity', async () => {
  const replicas = await twoReplicas({ ssbBlobCapacity: 50_000 });
  const peers = await Promise.all(Array.from({ length: 12 }, (_, i) => blobPeer(replicas[i % 2])));
  const blobs = peers.map(() => randomBlob(10_000));
  await Promise.all(peers.map((peer, i) => peer.offer(blobs[i])));
  await eventually(
    async () =>
      (await refusals(replicas[0], 'blob_capacity')) + (await refusals(replicas[1], 'blob_capacity')) === 7,
  );
  const held = await peers[0].peer.call(
    'blobs.has',
    blobs.map(({ id }) => id),
  );
  expect(held.filter(Boolean)).toHaveLength(5);
});
