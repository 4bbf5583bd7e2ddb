import { processSettings, resolveSettings } from '@waystation/settings';
import { drainDelayOf, stopLimitOf } from './drain.js';
import { edgeSettings } from './settings.js';

it.each([
  [{}, 0],
  [{ host: '::1,0.0.0.0' }, 5000],
  [{ host: '0.0.0.0', drainDelay: '0' }, 0],
  [{ drainDelay: '2s' }, 2000],
])('with %j, the drain delay is %d ms', (flags, ms) => {
  expect(drainDelayOf(resolveSettings([processSettings, edgeSettings], flags, {}))).toBe(ms);
});

it.each([
  [5000, 24_000],
  [8000, 24_000],
  [60_000, 76_000],
])('with a delay of %d ms, a process gives up %d ms after the signal', (delayMs, limitMs) => {
  expect(stopLimitOf(delayMs)).toBe(limitMs);
});
