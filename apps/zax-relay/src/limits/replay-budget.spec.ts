import { ReplayBudget } from './replay-budget.js';

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** A budget of 1,000 records for each of two replicas. */
function budgetWith(settings = { rateLimits: true }) {
  const engine = { reserveBytes: 800_000, roster: { members: () => ['a', 'b'] } };
  const budget = new ReplayBudget(settings, engine, { watchPool() {} });
  /** Gives how many commands were served, of at most 2,000. */
  return (address, identityOf) => {
    let served = 0;
    try {
      for (; served < 2000; served++) {
        const hpk = Buffer.from(identityOf(served));
        budget.expectRoom(address, hpk);
        budget.charge(address, hpk, 60_000);
      }
    } catch (error) {
      expect(error.reason).toBe('rate_limited');
    }
    return served;
  };
}

test('each heavy address gets half of what is left, and all of it again once its records have expired', () => {
  const poll = budgetWith();
  expect(['a', 'b'].map((address) => poll(address, () => address))).toEqual([500, 250]);
  jest.advanceTimersByTime(59_000);
  expect(poll('a', () => 'a')).toBe(0);
  jest.advanceTimersByTime(11_000);
  expect(poll('a', () => 'a')).toBe(500);
});

test('new identities behind a heavy address are served, but leave room for other addresses', () => {
  const poll = budgetWith();
  expect(poll('crowd', String)).toBe(875);
  expect(poll('other', () => 'other')).toBe(63);
});

test('without rate limits nobody is refused', () => {
  expect(budgetWith({ rateLimits: false })('a', () => 'a')).toBe(2000);
});
