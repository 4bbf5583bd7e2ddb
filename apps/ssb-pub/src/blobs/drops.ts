import { Injectable } from '@nestjs/common';
import { type CounterBy, Metrics } from '@waystation/observe';
import { ROLE } from '../replicas.js';

const BLOB_DROPS = [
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

/** Counts the wants, offers and blobs that the pub refuses. */
@Injectable()
export class BlobDropCounter {
  readonly #counter: CounterBy<BlobDropReason>;

  constructor(metrics: Metrics) {
    this.#counter = metrics.drops(ROLE, BLOB_DROPS);
  }

  count(reason: BlobDropReason): void {
    this.#counter.count(reason);
  }
}
