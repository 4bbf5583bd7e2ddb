import { Turnstile } from './turnstile.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test('a free place goes to the longest waiter, and one that waits a second is shed and takes none', async () => {
  const turnstile = new Turnstile(1);
  expect(turnstile.enter()).toBeUndefined();
  const [first, second] = [turnstile.enter(), turnstile.enter()];
  turnstile.leave();
  await first;
  jest.advanceTimersByTime(1000);
  await expect(second).rejects.toThrow('overloaded');
  turnstile.leave();
  expect(turnstile.enter()).toBeUndefined();
});
