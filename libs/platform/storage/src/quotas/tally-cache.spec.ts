import { MemoryEngine } from '@waystation/engine';
import { TallyCache, lapseAfter } from './tally-cache.js';

test("a replica sees its own additions at once, and another's once both have synced", async () => {
  const engine = new MemoryEngine({ observer: {}, reserveBytes: 0 });
  const caches = [new TallyCache(engine.tallies), new TallyCache(engine.tallies)];
  const [ours, theirs] = caches.map((cache) => cache.get('name'));

  ours.add(5, lapseAfter(60_000, 1000));
  expect([ours.value, theirs.value]).toEqual([5, 0]);
  await ours.sync();
  await theirs.sync();
  expect([ours.value, theirs.value]).toEqual([5, 5]);

  await Promise.all([...caches, engine].map((one) => one.close()));
});

test('an addition that timed out, and was made all the same, is not sent again', async () => {
  const engine = new MemoryEngine({ observer: {}, reserveBytes: 0 });
  const add = jest.fn((...args) => engine.tallies.add(...args));
  add.mockImplementationOnce((...args) =>
    engine.tallies.add(...args).then(() => Promise.reject(new Error('no reply'))),
  );
  const cache = new TallyCache({ add });
  cache.onDoubt = jest.fn();
  const tally = cache.get('name');

  tally.add(5, lapseAfter(60_000, 1000));
  await expect(tally.sync()).rejects.toThrow('no reply');
  await tally.sync();
  expect([tally.value, cache.onDoubt.mock.calls.length]).toEqual([5, 1]);

  await Promise.all([cache.close(), engine.close()]);
});
