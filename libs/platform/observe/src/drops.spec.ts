import { Drops } from './drops.js';
import { Log } from './log.js';
import { Metrics } from './metrics.js';
import { Refusal } from './refusal.js';

test('each error is counted under its reason, and only a fault of our own is logged', async () => {
  const metrics = new Metrics();
  const log = new Log('silent', (role) => metrics.drops(role, ['fault']).count('fault'));
  jest.spyOn(log, 'fault');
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
  expect(log.fault.mock.calls).toEqual([['role', 'It failed.', bug]]);
  expect((await metrics.read('drops_total')).map(({ value }) => value)).toEqual([1, 1, 1, 0]);
});

test("a guarded handler's exception is its role's fault, and ends only that call", () => {
  const faults = [];
  const handled = [];
  const log = new Log('silent', (role) => faults.push(role));
  const handle = log.guarded('gateway', (packet) => handled.push(packet.length));
  [undefined, 'next'].forEach(handle);
  expect([faults, handled]).toEqual([['gateway'], [4]]);
});
