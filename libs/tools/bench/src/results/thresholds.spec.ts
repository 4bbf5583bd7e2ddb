import { failuresOf } from './thresholds.js';

/** Ten seconds at 1,000 a second, where all that was sent was quick. */
const runWith = (unsent) => ({
  operations: 10_000 - unsent,
  unsent,
  p99Ms: 5,
  errors: {},
  rounds: [{}],
  load: { rate: 1000, workers: 1 },
});

test('a stall that lasts to the end of a run fails --max-p99, though what it delayed was never sent', () => {
  expect(failuresOf(runWith(2000), { maxP99: 200 })).toEqual([expect.stringContaining('never sent')]);
});

test('unsent operations pass if they had not waited for --max-p99, or if it is not set', () => {
  expect(failuresOf(runWith(200), { maxP99: 200 })).toEqual([]);
  expect(failuresOf(runWith(2000), {})).toEqual([]);
});
