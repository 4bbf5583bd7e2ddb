import type { Name } from '@waystation/crypto';

/** A tally is up to this many sums, its columns, which are read and written together. */
export const TALLY_COLUMNS = 4;
/** Above any Unix second, so that one number can hold a column and a time. */
export const COLUMN_UNIT = 2 ** 32;

/** Names one part of a tally: a column, and the Unix second at which the part stops counting. */
export const partOf = (lapsesAt: number, column = 0): number => column * COLUMN_UNIT + lapsesAt;
export const columnOfPart = (part: number): number => Math.floor(part / COLUMN_UNIT);
export const lapseOfPart = (part: number): number => part % COLUMN_UNIT;

/** Amounts by part. */
export type Amounts = ReadonlyMap<number, number>;

/**
 * Sums whose parts lapse. They are estimates: a write is never repeated, so one can be lost,
 * and the error is gone once its part has lapsed.
 */
export interface Tallies {
  /** Adds whole amounts, which may be negative or none, and gives each column's sum. A part below zero counts as zero. */
  add(tally: Name, amounts: Amounts): Promise<number[]>;

  /** As they are stored, so some may have lapsed or be below zero. */
  parts(tally: Name): Promise<Amounts>;

  /** The names of all tallies, in batches. A name may come more than once. */
  scan(): AsyncIterable<Name[]>;
}
