import type { CounterBy } from '@waystation/observe';

export const BLOB_DROPS = [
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
export type BlobDropReason = (typeof BLOB_DROPS)[number];

export interface BlobDropCounter extends CounterBy<BlobDropReason> {
  /** Counts an error of the store, or of our own. */
  readonly failed: (error: unknown) => void;
}
