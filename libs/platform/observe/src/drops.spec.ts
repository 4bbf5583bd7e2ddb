import { Drops } from './drops.js';
import { Metrics } from './metrics.js';
import { Refusal } from './refusal.js';

test('each error is counted under its reason, and only a fault of our own is logged', async () => {
  const metrics = new Metrics();
  const log = { error: jest.fn() };
  const drops = new Drops(metrics, log, {
    role: 'role',
    reasons: ['malformed', 'full', 'fault', 'unused'],
    refusalOf: (error) => (error instanceof RangeError ? new Refusal('full') : undefined),
    fault: { logMessage: 'It failed.', refusal: new Refusal('fault') },
  });
  const bug = new TypeError('a secret');

  const told = [new Refusal('malformed'), new RangeError(), bug].map(
    (error) => drops.refusalFor(error).message,
  );

  expect(told).toEqual(['malformed', 'full', 'fault']);
  expect(log.error.mock.calls).toEqual([['It failed.', bug]]);
  expect((await metrics.read('drops_total')).map(({ value }) => value)).toEqual([1, 1, 1, 0]);
});
