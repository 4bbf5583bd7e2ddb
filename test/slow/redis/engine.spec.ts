import dns from 'node:dns';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { EngineUnavailableError, TOPICS } from '@waystation/engine';
import {
  ROOMY,
  SECRET,
  entryOf,
  openTestEngine,
} from '../../../libs/platform/engine/src/redis/engine.fixture';
import { TestRedis } from '../../support/redis';
import { SteppedRedis } from '../../support/stepped-redis';
import { eventually, eventuallyPasses } from '../../support/wait';

const box = SECRET.name('box');
const key = { group: SECRET.name('key') };
const LONG = { ttlMs: 60_000 };

afterEach(() => jest.restoreAllMocks());

test('writes that waited in a frozen Redis past their deadline do nothing', async () => {
  const redis = await TestRedis.start();
  const { mailboxes, keys } = await openTestEngine(redis.url);
  const kept = { ...key, item: box };
  // These also load the scripts.
  await Promise.all([mailboxes.clear(box), keys.delete(kept)]);
  await Promise.all([
    mailboxes.append(box, entryOf('1', 'alice', 'kept'), ROOMY),
    keys.set(kept, Buffer.of(1), LONG),
  ]);

  await redis.freeze();
  const writes = [
    mailboxes.clear(box),
    mailboxes.append(box, entryOf('2', 'alice', 'small'), ROOMY),
    mailboxes.append(box, entryOf('3', 'alice', 'large'.repeat(9000)), ROOMY),
    keys.set(key, Buffer.of(1), LONG),
    keys.delete(kept),
  ];
  await Promise.all(writes.map((write) => expect(write).rejects.toThrow(EngineUnavailableError)));
  await eventually(() =>
    keys.get(key).then(
      () => false,
      () => true,
    ),
  );
  await redis.thaw();

  const entries = await eventually(() => mailboxes.read(box, { limit: 9, maxBytes: 1e6 }));
  expect(entries.map(({ body }) => String(body.subarray(0, 5)))).toEqual(['kept']);
  expect(await redis.client.hlen(`w1:{${box}}:b`)).toBe(1);
  expect([await keys.get(key), (await keys.get(kept))?.value]).toEqual([undefined, Buffer.of(1)]);
});

test("a record is neither set nor deleted after its request's deadline", async () => {
  const { keys } = await openTestEngine((await TestRedis.start()).url);
  await keys.set(key, Buffer.of(1), LONG);
  const passedMs = performance.now();
  await expect(keys.set(key, Buffer.of(2), LONG, passedMs)).rejects.toThrow(EngineUnavailableError);
  await expect(keys.delete(key, undefined, passedMs)).rejects.toThrow(EngineUnavailableError);
  expect((await keys.get(key)).value).toEqual(Buffer.of(1));
});

test('bus messages that are sent while the connections are made anew arrive once, and in order', async () => {
  const redis = await TestRedis.start();
  const [sender, receiver] = [await openTestEngine(redis.url), await openTestEngine(redis.url)];
  const received = [];
  receiver.bus.handle(TOPICS.router, (message) => received.push(message[0]));
  await Promise.all(['normal', 'pubsub'].map((type) => redis.client.call('client', 'kill', 'type', type)));
  while (sender.problems().length === 0) await nextTurn();
  for (const number of [1, 2, 3]) {
    sender.bus.send(receiver.bus.self, TOPICS.router, Buffer.of(number));
    await nextTurn();
  }
  await eventuallyPasses(() => expect(received).toEqual([1, 2, 3]), 5000);
});

test("no write fails when Redis's clock is stepped either way", async () => {
  const redis = await SteppedRedis.start();
  const { mailboxes } = await openTestEngine(redis.url);
  for (const [i, offsetMs] of [30_000, -30_000, 1000, 0].entries()) {
    await redis.setClock(offsetMs);
    const entry = entryOf(String(i), 'alice', 'mail'.repeat(i % 2 ? 1 : 9000), { ttlMs: 600_000 });
    expect(await mailboxes.append(box, entry, ROOMY)).toMatchObject({ stored: true, count: i + 1 });
  }
});

test.each([
  ['as a replica that gets nothing', (old) => old.client.replicaof('127.0.0.1', 1)],
  ['as a primary', () => {}],
])('when the name moves and the old server stays up %s, every connection follows', async (_, demote) => {
  const old = await TestRedis.start();
  const moved = await new TestRedis(old.port, ['--bind', '127.0.0.2']).restart();
  moved.client.options.host = '127.0.0.2';
  let address = '127.0.0.1';
  const found = () => [{ address, family: 4 }];
  jest
    .spyOn(dns, 'lookup')
    .mockImplementation((_, { all }, done) =>
      all ? setImmediate(done, null, found()) : setImmediate(done, null, address, 4),
    );
  jest.spyOn(dns.promises, 'lookup').mockImplementation(async () => found());
  const engine = await openTestEngine(`redis://redis.test:${old.port}`);
  engine.jobs.repeat('tick', 100, async () => {});
  await eventually(async () => (await old.client.keys('w1:{jobs}*')).length > 0);

  address = '127.0.0.2';
  await demote(old);
  await eventuallyPasses(async () => {
    expect((await old.client.client('LIST')).trim().split('\n')).toHaveLength(1);
    expect(await moved.client.call('pubsub', 'shardchannels')).toHaveLength(1);
    expect(engine.problems()).toEqual([]);
  });
});
