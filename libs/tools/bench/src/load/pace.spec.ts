import { drive } from './pace.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** Drives operations that each take `ms`. */
async function run(ms, lanes, pace) {
  const latencies = [];
  const workload = { operate: () => new Promise((resolve) => setTimeout(resolve, ms)) };
  const outcomes = { done: (latency) => latencies.push(latency), failed: jest.fn() };
  const unsent = drive(workload, lanes, { operations: Infinity, rate: undefined, ...pace }, outcomes);
  await jest.runAllTimersAsync();
  return { latencies, unsent: await unsent };
}

test('a closed loop keeps every lane busy until the time is up', async () => {
  expect(await run(10, 3, { ms: 50 })).toEqual({ latencies: Array(15).fill(10), unsent: 0 });
});

test('a limit on operations ends a run early', async () => {
  expect((await run(10, 3, { ms: 5000, operations: 4 })).latencies).toHaveLength(4);
});

test('an open loop keeps to its rate', async () => {
  expect(await run(10, 3, { ms: 1000, rate: 5 })).toEqual({ latencies: Array(5).fill(10), unsent: 0 });
});

test('an open loop takes latency from when an operation fell due, and counts those never sent', async () => {
  expect(await run(250, 1, { ms: 1000, rate: 10 })).toEqual({ latencies: [250, 400, 550, 700], unsent: 6 });
});
