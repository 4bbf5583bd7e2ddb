import { LIGHT_SHARE, type PoolUsage } from '@waystation/observe';
import { Holdings } from './holdings.js';

/**
 * Shared room that cannot be taken back, such as requests under way. A holder gets no more once it has as much as
 * is still free, so each heavy holder leaves some of it for the rest.
 */
export class SharedLimit implements PoolUsage {
  lightRefusals = 0;
  #holdings = new Holdings();

  /** Without `hasShares`, only the limit applies. */
  constructor(
    public limit: number,
    private readonly hasShares = true,
  ) {}

  get used(): number {
    return this.#holdings.total;
  }

  get heaviestAmount(): number {
    return this.#holdings.heaviestAmount;
  }

  take(holder: string, amount = 1): boolean {
    const free = this.limit - this.used;
    const held = this.#holdings.of(holder);
    if (amount <= free && (held < free || !this.hasShares)) {
      this.#holdings.add(holder, amount);
      return true;
    }
    if (held < this.limit * LIGHT_SHARE) this.lightRefusals++;
    return false;
  }

  release(holder: string, amount = 1): void {
    this.#holdings.add(holder, -amount);
  }

  releaseAll(): void {
    this.#holdings = new Holdings();
  }
}
