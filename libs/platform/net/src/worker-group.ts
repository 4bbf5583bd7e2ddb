import { type Rate, RateLimiter } from './rate-limiter.js';

const REPORT_INTERVAL_MS = 50;
/** A subject that has taken this part of its burst is reported at once, or each worker could grant it a whole one. */
const URGENT_SHARE_OF_BURST = 1 / 16;

/** What one worker has charged since its last report: by limiter, and then by subject. */
export type RateCharges = Map<string, Map<string, number>>;

class SharedRateLimiter extends RateLimiter {
  constructor(
    rate: Rate,
    private readonly report: (subject: string, cost: number) => void,
  ) {
    super(rate);
  }

  override charge(subject: string, cost: number): void {
    super.charge(subject, cost);
    this.report(subject, cost);
  }

  chargeFromElsewhere(subject: string, cost: number): void {
    super.charge(subject, cost);
  }
}

/** The processes that serve one port as one replica, and keep its limits together. Most often there is only this one. */
export class WorkerGroup {
  readonly #limiters = new Map<string, SharedRateLimiter>();
  #unreported: RateCharges = new Map();
  #timer: NodeJS.Timeout | undefined;

  /** `tellOthers` must bring the charges to every other worker's `receive`. */
  constructor(
    private readonly size = 1,
    private readonly tellOthers: (charges: RateCharges) => void = () => undefined,
  ) {}

  /** This process's part of a pool, such as the connections. */
  partOf(limit: number, least = 1): number {
    return Math.max(Math.min(least, limit), Math.floor(limit / this.size));
  }

  /** A subject has the whole rate at any one worker, and no more at several. */
  rateLimiter(name: string, rate: Rate | undefined): RateLimiter {
    if (this.size === 1 || !rate) return new RateLimiter(rate);
    const limiter = new SharedRateLimiter(rate, (subject, cost) => this.#note(name, rate, subject, cost));
    this.#limiters.set(name, limiter);
    return limiter;
  }

  receive(charges: RateCharges): void {
    for (const [name, costs] of charges) {
      for (const [subject, cost] of costs) this.#limiters.get(name)?.chargeFromElsewhere(subject, cost);
    }
  }

  #note(name: string, { burst }: Rate, subject: string, cost: number): void {
    const costs = this.#unreported.get(name) ?? new Map<string, number>();
    const total = (costs.get(subject) ?? 0) + cost;
    this.#unreported.set(name, costs.set(subject, total));
    if (total >= burst * URGENT_SHARE_OF_BURST) this.#report();
    else this.#timer ??= setTimeout(() => this.#report(), REPORT_INTERVAL_MS).unref();
  }

  #report(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.tellOthers(this.#unreported);
    this.#unreported = new Map();
  }
}
