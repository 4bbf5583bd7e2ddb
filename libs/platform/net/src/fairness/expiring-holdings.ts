import { Holdings } from './holdings.js';

/** Amounts are forgotten in steps of this length, a little after they expire. */
export const EXPIRY_STEP_MS = 10_000;

/** How much each holder has of something that expires by itself, such as records in the store. */
export class ExpiringHoldings {
  readonly #holdings = new Holdings();
  /** By the step after which they have expired. */
  readonly #expiring = new Map<number, Map<string, number>>();
  #step = 0;

  /** What has not expired. */
  get current(): Pick<Holdings, 'of' | 'total' | 'heaviestAmount'> {
    this.#forgetExpired();
    return this.#holdings;
  }

  add(holder: string, amount: number, ttlMs: number): void {
    this.#forgetExpired();
    const step = Math.ceil((performance.now() + ttlMs) / EXPIRY_STEP_MS);
    const amounts = this.#expiring.get(step) ?? new Map<string, number>();
    this.#expiring.set(step, amounts.set(holder, (amounts.get(holder) ?? 0) + amount));
    this.#holdings.add(holder, amount);
  }

  #forgetExpired(): void {
    const now = Math.floor(performance.now() / EXPIRY_STEP_MS);
    if (now === this.#step) return;
    this.#step = now;
    for (const [step, amounts] of this.#expiring) {
      if (step > now) continue;
      for (const [holder, amount] of amounts) this.#holdings.add(holder, -amount);
      this.#expiring.delete(step);
    }
  }
}
