import fc from 'fast-check';
import { FairPool } from './fair-pool.js';

function poolOf(options) {
  const evicted = [];
  const pool = new FairPool({
    idleMs: (item) => item.idleMs ?? 0,
    staleAfterMs: 1000,
    evict: (item) => evicted.push(item),
    ...options,
  });
  const fill = (holder, count, item = {}) => {
    for (let i = 0; i < count; i++) expect(pool.take({ holder, ...item }, holder)).toBe(true);
  };
  return { pool, evicted, fill };
}

test('a lighter holder displaces the idlest item of the heaviest, until they are level', () => {
  const { pool, evicted, fill } = poolOf({ limit: 6 });
  fill('heavy', 5);
  fill('heavy', 1, { idleMs: 10 });
  fill('light', 3);
  expect(evicted).toEqual([{ holder: 'heavy', idleMs: 10 }, { holder: 'heavy' }, { holder: 'heavy' }]);
  expect([pool.take({}, 'light'), pool.take({}, 'heavy'), pool.lightRefusals]).toEqual([false, false, 0]);
});

test('a holder displaces its own item only once that is stale, and finds it among many', () => {
  const { pool, evicted, fill } = poolOf({ limit: 100 });
  fill('crowd', 99, { idleMs: 999 });
  fill('crowd', 1, { idleMs: 1000 });
  const taken = Array.from({ length: 10 }, () => pool.take({}, 'crowd'));
  expect(taken.filter(Boolean)).toHaveLength(1);
  expect(evicted).toEqual([{ holder: 'crowd', idleMs: 1000 }]);
});

test("a holder at its own limit takes nobody else's room, and an item never evicts itself", () => {
  const { pool, evicted, fill } = poolOf({ limit: 100, limitPerHolder: 10 });
  fill('other', 10, { idleMs: 5000 });
  const growing = { idleMs: 5000 };
  expect([pool.take(growing, 'one', 10), pool.take(growing, 'one', 1)]).toEqual([true, false]);
  expect(evicted).toEqual([]);
});

test('a pool full of light holders at work refuses another, and counts that', () => {
  const { pool, evicted, fill } = poolOf({ limit: 2 });
  fill('a', 1);
  fill('b', 1);
  expect([pool.hasRoomFor('c'), pool.take({}, 'c'), pool.lightRefusals, evicted]).toEqual([
    false,
    false,
    2,
    [],
  ]);
});

test('whatever is taken, moved and released, the pool knows what is held and keeps its limit', () => {
  const step = fc.tuple(
    fc.constantFrom('take', 'take', 'transfer', 'release'),
    fc.nat(20),
    fc.constantFrom('a', 'b', 'c'),
    fc.integer({ min: 1, max: 30 }),
  );
  const check = (steps) => {
    const held = new Map();
    const { pool } = poolOf({ limit: 100, evict: (item) => held.delete(item) });
    for (const [action, item, holder, amount] of steps) {
      const before = held.get(item);
      const taken = pool[action](item, holder, amount);
      if (taken) held.set(item, { holder: before?.holder ?? holder, amount: (before?.amount ?? 0) + amount });
      if (action === 'transfer' && before) before.holder = holder;
      if (action === 'release') held.delete(item);

      const sumOf = (charges) => charges.reduce((sum, charge) => sum + charge.amount, 0);
      const all = [...held.values()];
      expect(pool.used).toBe(sumOf(all));
      expect(pool.used).toBeLessThanOrEqual(100);
      expect(pool.heaviestAmount).toBe(
        Math.max(...['a', 'b', 'c'].map((one) => sumOf(all.filter((charge) => charge.holder === one)))),
      );
    }
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 60, size: 'max' }), check), { seed: 1, numRuns: 50 });
});

test("a newcomer displaces an equal's stale item, but a heavier holder does not", () => {
  const { pool, evicted, fill } = poolOf({ limit: 4 });
  fill('busy', 1);
  fill('asleep', 1, { idleMs: 1000 });
  fill('other', 1);
  fill('another', 1);
  expect(pool.take({}, 'busy')).toBe(false);
  expect(pool.take({}, 'new')).toBe(true);
  expect(evicted).toEqual([{ holder: 'asleep', idleMs: 1000 }]);
});
