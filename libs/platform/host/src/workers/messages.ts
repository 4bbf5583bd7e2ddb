// What the first process and its workers tell each other. Both are of one release, so this has no version.
import type { ListenerDirectory, RateCharges } from '@waystation/net';
import type { MetricsSnapshot, Readiness } from '@waystation/observe';
import type { HostSettings } from '../settings.js';

export const HEARTBEAT_MS = 250;

export type Listeners = Pick<ListenerDirectory, 'document' | 'listeners'>;

/** Settings and identity are passed on, so that a replacement is like the others even if their files have changed. */
export interface WorkerStart {
  readonly type: 'start';
  readonly settings: HostSettings;
  readonly identityText: string;
  readonly document: Listeners['document'];
}

export type ToWorker =
  | WorkerStart
  | { readonly type: 'stop'; readonly delayMs: number }
  | { readonly type: 'scrape' }
  | { readonly type: 'charges'; readonly charges: RateCharges };

export type FromWorker =
  /** It listens for messages. Any that came earlier would have been lost. */
  | { readonly type: 'loaded' }
  | ({ readonly type: 'started' } & Listeners)
  | { readonly type: 'failed'; readonly reason: string }
  | { readonly type: 'heartbeat'; readonly readiness: Readiness; readonly busyShare: number }
  | { readonly type: 'metrics'; readonly snapshot: MetricsSnapshot }
  | { readonly type: 'charges'; readonly charges: RateCharges };
