import type { Name } from '@waystation/crypto';
import type { Amounts, Tallies } from '../tallies.js';

export class MemoryTallies implements Tallies {
  readonly #tallies = new Map<Name, Map<number, number>>();

  add(tally: Name, amounts: Amounts): Promise<number> {
    const parts = this.#tallies.get(tally) ?? new Map<number, number>();
    for (const [lapsesAt, amount] of amounts) parts.set(lapsesAt, (parts.get(lapsesAt) ?? 0) + amount);
    this.#tallies.set(tally, parts);
    return Promise.resolve(this.#sum(tally, parts));
  }

  expire(): void {
    for (const [tally, parts] of this.#tallies) this.#sum(tally, parts);
  }

  /** Also forgets what has lapsed. */
  #sum(tally: Name, parts: Map<number, number>): number {
    const nowSeconds = Date.now() / 1000;
    let sum = 0;
    for (const [lapsesAt, amount] of parts) {
      if (lapsesAt <= nowSeconds || amount === 0) parts.delete(lapsesAt);
      else sum += Math.max(0, amount);
    }
    if (parts.size === 0) this.#tallies.delete(tally);
    return sum;
  }
}
