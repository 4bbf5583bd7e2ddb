import { KeyedLock } from './keyed-lock.js';

test('the tasks of a key run in order, also after a failure, and other keys do not wait', async () => {
  const lock = new KeyedLock();
  const ran = [];
  let fail;
  const blocked = new Promise((_, reject) => (fail = reject));
  const first = lock.run('a', () => blocked);
  void lock.run('a', async () => ran.push('a'));
  await lock.run('b', async () => ran.push('b'));
  expect([ran, lock.queueLength('a'), lock.queueLength('b')]).toEqual([['b'], 2, 0]);

  fail(new Error('first'));
  await expect(first).rejects.toThrow('first');
  await lock.finished();
  expect([ran, lock.queueLength('a')]).toEqual([['b', 'a'], 0]);
});
