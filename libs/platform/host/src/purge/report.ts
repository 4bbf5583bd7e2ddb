import type { PurgeProgress } from '@waystation/storage';

/** One line of the answer to `POST /purge`. The last is `done` or has an `error`. */
export interface PurgeReport extends Readonly<PurgeProgress> {
  readonly warnings: readonly string[];
  readonly done?: true;
  readonly error?: string;
}
