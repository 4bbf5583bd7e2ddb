import type { Name } from '@waystation/crypto';

/** Amounts, each under the Unix second at which it stops counting. */
export type Amounts = ReadonlyMap<number, number>;

/**
 * Sums whose parts lapse. They are estimates: a write is never repeated, so one can be lost,
 * and the error is gone once its part has lapsed.
 */
export interface Tallies {
  /** Adds whole amounts, which may be negative or none, and gives the sum. A part below zero counts as zero. */
  add(tally: Name, amounts: Amounts): Promise<number>;
}
