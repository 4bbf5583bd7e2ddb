import { infoField } from './info.js';

/** A failover leaves a primary without replicas for a moment. */
const GRACE_MS = 3000;
const MOST_LAG_SECONDS = 2;

/** Counts those that keep up. One that is frozen or cut off stays connected for a minute, but stops reporting each second. */
export function replicasIn(info: string): number {
  const lags = [...info.matchAll(/^slave\d+:.*state=(\w+).*lag=(\d+)/gm)];
  if (lags.length === 0) return Number(infoField(info, 'connected_slaves'));
  return lags.filter(([, state, lag]) => state === 'online' && Number(lag) <= MOST_LAG_SECONDS).length;
}

/** Notices when a primary has fewer replicas than writes wait for. */
export class ReplicaShortage {
  #sinceMs: number | undefined;

  constructor(private readonly minimum: number) {}

  update(fewestReplicas: number): void {
    if (fewestReplicas >= this.minimum) this.#sinceMs = undefined;
    else this.#sinceMs ??= performance.now();
  }

  get problems(): string[] {
    if (performance.now() - (this.#sinceMs ?? Infinity) <= GRACE_MS) return [];
    return [
      `A Redis primary has fewer replicas than --redis-min-replicas ${this.minimum}, so new mail gets 503. Start a replica, or lower that.`,
    ];
  }
}
