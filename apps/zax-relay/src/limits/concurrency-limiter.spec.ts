import { ConcurrencyLimiter } from './concurrency-limiter.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test('a free place goes to the longest waiter, and one that waits a second is shed and takes none', async () => {
  const limiter = new ConcurrencyLimiter(1);
  expect(limiter.enter()).toBeUndefined();
  const first = limiter.enter();
  const second = limiter.enter();
  limiter.leave();
  await first;
  jest.advanceTimersByTime(1000);
  await expect(second).rejects.toThrow('overloaded');
  limiter.leave();
  expect(limiter.enter()).toBeUndefined();
});
