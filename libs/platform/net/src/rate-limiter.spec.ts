import { RateLimiter } from './rate-limiter.js';

let now, limiter;
beforeEach(() => {
  now = 5000;
  limiter = new RateLimiter({ perSecond: 10, burst: 3 }, () => now);
});

test('each subject gets its burst, and then its rate', () => {
  expect([1, 2, 3, 4].map(() => limiter.take('a'))).toEqual([0, 0, 0, 100]);
  expect(limiter.take('b')).toBe(0);
  now += 100;
  expect([limiter.take('a'), limiter.take('a')]).toEqual([0, 100]);
});

test('a cost above the burst passes once, and is paid off before anything else does', () => {
  expect([limiter.take('a', 12), limiter.take('a')]).toEqual([0, 1000]);
});
