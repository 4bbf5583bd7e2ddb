import { drainDelayOf } from './drain.js';
import { resolveSettings } from './settings/schema.js';

it.each([
  [{}, 0],
  [{ host: '::1,0.0.0.0' }, 5000],
  [{ host: '0.0.0.0', drainDelay: '0' }, 0],
  [{ drainDelay: '2s' }, 2000],
])('with %j, the drain delay is %d ms', (flags, ms) => {
  expect(drainDelayOf(resolveSettings(flags, {}))).toBe(ms);
});
