import { WorkerGroup } from '@waystation/net';
import { BufferBudget } from './buffer-budget.js';

const ADDRESS_LIMIT_BYTES = 64 * 1024 ** 2;

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test("a slow upload keeps its room from a neighbour's while bytes come, and loses it once they have stopped", () => {
  const budget = new BufferBudget({ count() {} }, { watchPool() {} }, new WorkerGroup());
  const connection = { destroy: jest.fn() };
  const slow = budget.open('request', 'carrier', connection);
  const neighbour = budget.open('request', 'carrier', {});
  slow.growTo(ADDRESS_LIMIT_BYTES);

  jest.advanceTimersByTime(10_000);
  slow.growTo(ADDRESS_LIMIT_BYTES);
  expect(() => neighbour.growTo(1)).toThrow('overloaded');

  jest.advanceTimersByTime(10_000);
  neighbour.growTo(1);
  expect(connection.destroy).toHaveBeenCalledTimes(1);
});
