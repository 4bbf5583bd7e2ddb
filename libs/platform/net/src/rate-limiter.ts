import { LRUCache } from 'lru-cache';

/** How many subjects are remembered. Forgetting one only gives it a fresh burst, and the busiest are the last to be forgotten. */
const MAX_SUBJECTS = 100_000;

export interface Rate {
  readonly perSecond: number;
  readonly burst: number;
}

/** A token bucket for each subject, kept as the one moment at which that bucket will be full again. */
export class RateLimiter {
  readonly #fullAt = new LRUCache<string, number>({ maxSize: MAX_SUBJECTS, sizeCalculation: () => 1 });

  /** With no rate, nothing is limited. */
  constructor(
    private readonly rate: Rate | undefined,
    private readonly now: () => number = () => performance.now(),
  ) {}

  /** Takes `cost` and gives 0, or takes nothing and gives the milliseconds to wait. */
  take(subject: string, cost = 1): number {
    if (!this.rate) return 0;
    const { perSecond, burst } = this.rate;
    const owedMs = (this.#fullAt.get(subject) ?? 0) - this.now();
    // Something larger than the burst passes when the bucket is full, or it never could.
    const waitMs = owedMs - (Math.max(0, burst - cost) * 1000) / perSecond;
    if (waitMs > 0) return Math.ceil(waitMs);
    this.charge(subject, cost);
    return 0;
  }

  /** How much has been taken and has not flowed back yet. */
  takenBy(subject: string): number {
    const owedMs = Math.max(0, (this.#fullAt.peek(subject) ?? 0) - this.now());
    return (owedMs * (this.rate?.perSecond ?? 0)) / 1000;
  }

  /** Takes `cost` for work that is already done, going into debt if need be. */
  charge(subject: string, cost: number): void {
    if (!this.rate) return;
    const from = Math.max(this.#fullAt.get(subject) ?? 0, this.now());
    this.#fullAt.set(subject, from + (cost * 1000) / this.rate.perSecond);
  }
}
