import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { addressOf, attend, bytesOf, checkRoom, sendAll } from '../../ssb-room/support';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';

let one, two, startMore;
beforeAll(async () => {
  const [redis, durable] = await Promise.all([
    TestRedis.start(),
    TestRedis.start('--appendonly', 'yes', '--appendfsync', 'always'),
  ]);
  const shared = {
    roles: 'ssb-room',
    durableRedis: durable.url,
    dataDir: temporaryFolder(),
    rateLimits: 'off',
  };
  startMore = (count) => startReplicas(redis.url, Array(count).fill({}), shared);
  [one, two] = await startMore(2);
});

test('two replicas pass every check of the stock clients', async () => {
  expect(await checkRoom(one, two)).toEqual({ passed: 12, failed: [] });
}, 240_000);

test.each([
  ['on one replica', () => one],
  ['across replicas', () => two],
])('a reader that stops holds back only its own sender, and loses nothing, %s', async (_, other) => {
  const [alice, bob, carol, dave] = await Promise.all(
    [one, other(), one, other()].map((relay) => attend(addressOf(relay))),
  );
  const [near, far] = await alice.tunnelTo(bob);
  const sent = randomBytes(96 * 1024 * 1024);
  const progress = { sent: 0 };
  far.pause();
  const sending = sendAll(near, sent, progress);
  for (let seen = -1; seen !== progress.sent; await sleep(300)) seen = progress.sent;
  expect(progress.sent).toBeLessThan(sent.length / 2);

  const [from, to] = await carol.tunnelTo(dave);
  await sendAll(from, Buffer.from('still moving'));
  expect(String(await bytesOf(to))).toBe('still moving');

  far.resume();
  const [received] = await Promise.all([bytesOf(far), sending]);
  expect(received.equals(sent)).toBe(true);
});

test('after a replica is killed, its tunnels fail, and `left` comes once for each id that is nowhere else', async () => {
  const watcher = await attend(addressOf(one));
  const [doomed] = await startMore(1);
  const lost = await attend(addressOf(doomed));
  const twice = await attend(addressOf(doomed));
  const again = await attend(addressOf(two), twice.identity);
  await lost.sees(watcher);
  const [near] = await watcher.tunnelTo(lost);
  const left = () =>
    watcher.events
      .filter(({ type, id }) => type === 'left' && [lost.id, twice.id].includes(id))
      .map(({ id }) => id);

  await doomed.child.stop('SIGKILL');
  await expect(bytesOf(near)).rejects.toThrow('broke between two replicas');
  await eventually(() => left().length > 0);
  await watcher.tunnelTo(again);
  expect(left()).toEqual([lost.id]);
  again.peer.close();
  await eventuallyPasses(() => expect(left()).toEqual([lost.id, twice.id]));
});
