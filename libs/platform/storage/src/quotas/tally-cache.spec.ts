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
