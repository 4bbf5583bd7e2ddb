import { Timeouts } from './timeouts.js';

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

test('each wait expires at its own time, in whatever order they were added, unless it is cancelled', () => {
  const timeouts = new Timeouts();
  const expired = [];
  const [, , cancelled] = [900, 100, 300, 500].map((ms) =>
    timeouts.add(performance.now() + ms, () => expired.push(ms)),
  );
  timeouts.cancel(cancelled);
  timeouts.cancel(cancelled);
  const after = (ms) => (jest.advanceTimersByTime(ms), [[...expired], timeouts.size]);
  expect([after(99), after(1), after(400), after(400)]).toEqual([
    [[], 3],
    [[100], 2],
    [[100, 500], 1],
    [[100, 500, 900], 0],
  ]);
});
