import { ConcurrencyLimiter } from './concurrency-limiter.js';

const pausableSocket = () => {
  const socket = {
    isPaused: false,
    pause: () => (socket.isPaused = true),
    destroy: () => (socket.isClosed = true),
    resume: () => (socket.isPaused = false),
  };
  return socket;
};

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
  for (const address of ['heavy', 'heavy', 'heavy', 'light']) {
    void limiter.enter(address).then(() => admitted.push(address));
  }
  for (let i = 0; i < 4; i++) limiter.leave();
  await jest.advanceTimersByTimeAsync(0);
  expect(admitted).toEqual(['heavy', 'light', 'heavy', 'heavy']);
});

test('an answered connection is paused only while requests wait, until there is room or eight seconds pass', () => {
  const limiter = new ConcurrencyLimiter(1);
  const socket = pausableSocket();
  const pausedAfter = (ms) => {
    jest.advanceTimersByTime(ms);
    return socket.isPaused;
  };
  limiter.enter('a');
  limiter.pauseIfOverloaded('a', socket);
  expect(pausedAfter(0)).toBe(false);

  limiter.enter('a').catch(() => {});
  limiter.pauseIfOverloaded('a', socket);
  expect([pausedAfter(7999), pausedAfter(1), socket.isClosed]).toEqual([true, false, true]);

  void limiter.enter('a');
  const sockets = Array.from({ length: 5 }, pausableSocket);
  for (const each of sockets) limiter.pauseIfOverloaded('a', each);
  limiter.leave();
  limiter.leave();
  jest.advanceTimersByTime(20);
  expect(sockets.filter(({ isPaused }) => isPaused)).toEqual([]);
});

test('connections that are never paused keep no others paused, and an address with nothing waiting is not paused', () => {
  const limiter = new ConcurrencyLimiter(1);
  const neighbour = pausableSocket();
  const light = pausableSocket();
  for (let i = 0; i < 9; i++) void limiter.enter('heavy');
  limiter.pauseIfOverloaded('heavy', neighbour);
  limiter.pauseIfOverloaded('light', light);
  expect([neighbour.isPaused, light.isPaused]).toEqual([true, false]);
  limiter.leave();
  limiter.leave();
  expect(neighbour.isPaused).toBe(false);
});

test('a new connection of an address that has paused ones waits behind them', () => {
  const limiter = new ConcurrencyLimiter(1);
  const [heavy, light] = [pausableSocket(), pausableSocket()];
  for (let i = 0; i < 2; i++) void limiter.enter('heavy');
  limiter.pauseIfOverloaded('heavy', pausableSocket());
  limiter.pauseNewcomer('heavy', heavy);
  limiter.pauseNewcomer('light', light);
  jest.runAllTicks();
  expect([heavy.isPaused, light.isPaused]).toEqual([true, false]);
});

describe('with requests that are answered at once', () => {
  beforeEach(() => jest.useRealTimers());

  /** Runs turns of the event loop, each of `[answers, accepts]`. Gives how many connections each one paused. */
  async function pausedIn(...turns) {
    const limiter = new ConcurrencyLimiter(256);
    const paused = [];
    for (const [answers, accepts] of turns) {
      if (accepts) limiter.noteAccept();
      const sockets = Array.from({ length: answers }, pausableSocket);
      sockets.forEach((socket, i) => limiter.pauseIfOverloaded(`${paused.length} ${i}`, socket));
      paused.push(sockets.filter(({ isPaused }) => isPaused).length);
      await new Promise(setImmediate);
    }
    await limiter.stopPausing();
    return paused;
  }

  test('the connections that make a turn long are paused', async () => {
    expect(await pausedIn([256], [300], [256])).toEqual([0, 44, 0]);
  });

  test('no paused connection is read again in the turn that paused it', async () => {
    const limiter = new ConcurrencyLimiter(256);
    const sockets = Array.from({ length: 300 }, pausableSocket);
    for (const socket of sockets) {
      await limiter.enter('heavy');
      limiter.leave();
      limiter.pauseIfOverloaded('heavy', socket);
    }
    const paused = sockets.filter(({ isPaused }) => isPaused).length;
    await limiter.stopPausing();
    expect(paused).toBe(44);
  });

  test('newcomers pause nobody if turns are short, or they come one at a time', async () => {
    expect(await pausedIn([5, true], [5, true], [5, true])).toEqual([0, 0, 0]);
    expect(await pausedIn([100], [100, true], [100])).toEqual([0, 0, 0]);
  });

  test('all are paused while newcomers wait behind long turns, until a turn accepts nobody', async () => {
    const paused = await pausedIn([100, true], [100, true], [5, true], [5, true], [0], [100]);
    expect(paused).toEqual([0, 0, 5, 5, 0, 0]);
  });
});
