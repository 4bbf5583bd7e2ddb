import type { CounterBy } from '@waystation/observe';

export const BLOB_REFUSALS = [
  'blob_malformed',
  'blob_too_far',
  'blob_too_many',
  'blob_rate_limited',
  'blob_oversized',
  'blob_corrupt',
  'blob_unfinished',
  'blob_quota',
  'blob_capacity',
] as const;
export type BlobRefusal = (typeof BLOB_REFUSALS)[number];

export interface Refusals extends CounterBy<BlobRefusal> {
  /** Counts an error of the store, or of our own. */
  readonly failed: (error: unknown) => void;
}
