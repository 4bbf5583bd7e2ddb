import { BufferPool } from './buffer-pool.js';

test('memory is lent to one borrower at a time, even if it is given back twice', () => {
  const pool = new BufferPool(1e6);
  const first = pool.borrow(100_000);
  pool.giveBack(first);
  pool.giveBack(first);
  pool.giveBack(Buffer.alloc(first.buffer.byteLength));
  const [second, third] = [pool.borrow(99_000), pool.borrow(99_000)];
  expect([second.length, second.buffer === first.buffer, third.buffer === first.buffer]).toEqual([
    99_000,
    true,
    false,
  ]);
});

test('it keeps no more spare memory than it may, and makes room for the size in use', () => {
  const pool = new BufferPool(150_000);
  const lent = [100_000, 100_000, 120_000].map((length) => pool.borrow(length));
  for (const buffer of lent) pool.giveBack(buffer);
  const isReused = (length) => lent.map(({ buffer }) => buffer).includes(pool.borrow(length).buffer);
  expect([100_000, 120_000, 120_000].map(isReused)).toEqual([false, true, false]);
});
