import { elapsedMs } from '../waiting.js';

/** A connection that is cut sooner than this was not cut for being idle. */
const SHORTEST_TIMEOUT_SECONDS = 1.5;
/** Only two cuts in a row, after idle times this close, show a time-out and not a crash. */
const ALIKE_MS = 700;
/** How much of a proxy's time-out a connection may be idle for. */
const SAFE_SHARE = 0.6;
/** What was learned is forgotten after this long, since the cut may have been chance, or on another network. */
const KEPT_MS = 3_600_000;

/** Learns how long a connection to a relay may be idle before a proxy cuts it. */
export class IdleLimit {
  #seconds = Infinity;
  #learnedAt = 0;
  #lastCutMs = Infinity;

  /** Whole seconds, and no more than `wanted`. */
  within(wanted: number): number {
    return Math.min(wanted, elapsedMs() - this.#learnedAt < KEPT_MS ? this.#seconds : Infinity);
  }

  cutAfter(idleMs: number): void {
    if (idleMs / 1000 < SHORTEST_TIMEOUT_SECONDS) return;
    const isLikeLast = Math.abs(idleMs - this.#lastCutMs) < ALIKE_MS;
    this.#lastCutMs = idleMs;
    if (!isLikeLast) return;
    this.#seconds = Math.max(1, Math.floor((SAFE_SHARE * idleMs) / 1000));
    this.#learnedAt = elapsedMs();
  }
}
