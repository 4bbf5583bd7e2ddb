import { figure } from './report/figures.js';
import type { BenchResult } from './result.js';
import { sum } from './statistics.js';

export interface Thresholds {
  readonly minRate?: number;
  readonly maxP99?: number;
  readonly maxErrors?: number;
  readonly maxRatio?: number;
}

/** Operations that were never sent have no latency, yet all but the last of each round waited longer than this. */
function overdueOf({ unsent, rounds, load }: BenchResult, limitMs: number): number {
  return unsent - rounds.length * Math.ceil(((load.rate ?? 0) * limitMs) / 1000 + load.workers);
}

/** Why the run failed, if it did. A threshold on a figure that could not be measured fails. */
export function failuresOf(
  result: BenchResult,
  { minRate, maxP99, maxErrors = 0, maxRatio }: Thresholds,
): string[] {
  const { operations, rate, p99Ms, lost, unsent } = result;
  const errors = sum(Object.values(result.errors));
  const errorPercent = errors && (100 * errors) / (errors + operations);
  const ratio = result.floor?.ratio ?? null;
  const exceeds = (value: number | null, limit?: number): boolean =>
    limit !== undefined && (value ?? Infinity) > limit;
  return [
    operations === 0 && 'No operation succeeded.',
    lost > 0 && `The relay lost ${figure(lost)} of what it had accepted.`,
    errorPercent > maxErrors && `Errors are ${figure(errorPercent)}%, above --max-errors ${maxErrors}%.`,
    rate < (minRate ?? 0) && `The rate is ${figure(rate)} a second, below --min-rate ${String(minRate)}.`,
    exceeds(p99Ms, maxP99) && `p99 is ${figure(p99Ms, 'ms')}, above --max-p99 ${String(maxP99)}ms.`,
    maxP99 !== undefined &&
      overdueOf(result, maxP99) > (operations + errors + unsent) / 100 &&
      `Over 1% of the load waited longer than --max-p99 ${String(maxP99)}ms and was never sent.`,
    exceeds(ratio, maxRatio) &&
      `The cost is ${figure(ratio, 'floors')}, above --max-ratio ${String(maxRatio)}.`,
  ].filter((failure) => failure !== false);
}
