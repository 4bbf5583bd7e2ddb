import { ConcurrencyLimiter } from './concurrency-limiter.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

test('a free place goes to the longest waiter, and one that waits a second is shed and takes none', async () => {
  const limiter = new ConcurrencyLimiter(1);
  expect(limiter.enter('a')).toBeUndefined();
  const first = limiter.enter('a');
  const second = limiter.enter('a');
  limiter.leave();
  await first;
  jest.advanceTimersByTime(1000);
  await expect(second).rejects.toThrow('overloaded');
  limiter.leave();
  expect(limiter.enter('a')).toBeUndefined();
});

test("a light address's request does not wait behind all of a heavy one's", async () => {
  const limiter = new ConcurrencyLimiter(1);
  const admitted = [];
  limiter.enter('heavy');
  for (const address of ['heavy', 'heavy', 'heavy', 'light'])
    void limiter.enter(address).then(() => admitted.push(address));
  for (let i = 0; i < 4; i++) limiter.leave();
  await jest.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual(['heavy', 'light', 'heavy', 'heavy']);
});

test('an answered connection is paused only while requests wait, until there is room or ten seconds pass', () => {
  const limiter = new ConcurrencyLimiter(1);
  const socket = {
    isPaused: false,
    pause: () => (socket.isPaused = true),
    resume: () => (socket.isPaused = false),
  };
  const pausedAfter = (ms) => {
    jest.advanceTimersByTime(ms);
    return socket.isPaused;
  };
  limiter.enter('a');
  limiter.pauseIfOverloaded('a', socket);
  expect(pausedAfter(0)).toBe(false);

  void limiter.enter('a');
  limiter.pauseIfOverloaded('a', socket);
  limiter.leave();
  expect([pausedAfter(9999), pausedAfter(1)]).toEqual([true, false]);

  void limiter.enter('a');
  limiter.pauseIfOverloaded('a', socket);
  limiter.leave();
  limiter.leave();
  expect([socket.isPaused, pausedAfter(10)]).toEqual([true, false]);
});
