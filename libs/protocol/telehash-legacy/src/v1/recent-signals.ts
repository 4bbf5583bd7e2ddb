import { type Signals, endOf } from './telex.js';

const WINDOW_MS = 10_000;
const MAX_REMEMBERED = 16_384;
/** Below this many requests in a window, no end is popular enough to dampen. */
export const POPULAR_REQUESTS = 200;

/** The last ten seconds of signals, for duplicate suppression and dampening. */
export class RecentSignals {
  private readonly seenAt = new Map<string, number>();
  private readonly requests = new Map<string, number>();
  private mostRequests = 0;
  private countingSince = 0;

  /** Records a set of signals, and tells whether it is new. */
  isFresh(signals: Signals, now: number): boolean {
    for (const [key, at] of this.seenAt) {
      if (now - at < WINDOW_MS && this.seenAt.size < MAX_REMEMBERED) break;
      this.seenAt.delete(key);
    }
    const names = Object.keys(signals).sort();
    const key = endOf(JSON.stringify(names.map((name) => [name, signals[name]])));
    if (this.seenAt.has(key)) return false;
    this.seenAt.set(key, now);
    return true;
  }

  /** Records a request, and tells whether its end is now the most popular one. */
  isPopular(end: string, now: number): boolean {
    if (now - this.countingSince >= WINDOW_MS || this.requests.size >= MAX_REMEMBERED) {
      this.requests.clear();
      this.mostRequests = 0;
      this.countingSince = now;
    }
    const count = (this.requests.get(end) ?? 0) + 1;
    this.requests.set(end, count);
    this.mostRequests = Math.max(this.mostRequests, count);
    return count >= POPULAR_REQUESTS && count === this.mostRequests;
  }
}
