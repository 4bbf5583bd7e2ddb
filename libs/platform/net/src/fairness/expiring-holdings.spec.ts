import { ExpiringHoldings } from './expiring-holdings.js';

afterEach(() => jest.useRealTimers());

test('what has expired is forgotten even if nobody asks', () => {
  jest.useFakeTimers();
  const holdings = new ExpiringHoldings();
  const held = holdings.current;
  holdings.add('early', 5, 60_000);
  jest.advanceTimersByTime(71_000);
  holdings.add('late', 1, 60_000);
  expect([held.total, held.of('early')]).toEqual([1, 0]);
});
