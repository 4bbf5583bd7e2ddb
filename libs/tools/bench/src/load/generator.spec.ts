import { LoadGenerator } from './generator.js';
import { drive } from './pace.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** Its workers run in this process, on the fake clock. */
function generatorOf(workers, operate) {
  const outcomes = { done: jest.fn(), failed: jest.fn() };
  const call = async (_method, _name, pace) => ({
    unsent: await drive({ operate }, 1, pace, outcomes),
    busy: 0,
  });
  return new LoadGenerator({ worker: () => ({ call }) }, workers);
}

test.each([
  [8, [0, 125, 250, 375, 500, 625, 750, 875]],
  [2, [0, 500]],
])('four workers keep one even schedule of %d a second', async (rate, expected) => {
  const startAt = performance.now();
  const sentAt = [];
  const generator = generatorOf(4, async () => sentAt.push(performance.now() - startAt));
  const running = generator.run('load', { ms: 1000, operations: Infinity, rate });
  await jest.runAllTimersAsync();
  expect(await running).toMatchObject({ unsent: 0 });
  expect(sentAt).toEqual(expected);
});

test('an operation that never ends fails the run', async () => {
  const generator = generatorOf(1, () => new Promise(jest.fn()));
  const running = generator.run('load', { ms: 1000, operations: Infinity, rate: undefined });
  await Promise.all([expect(running).rejects.toThrow('still going 60 s after'), jest.runAllTimersAsync()]);
});
