import type { Name } from '@waystation/crypto';
import type { Tallies } from '@waystation/engine';
import { LRUCache } from 'lru-cache';

const FLUSH_INTERVAL_MS = 100;
const MAX_TALLIES = 100_000;

/** One tally as this replica knows it: what the engine last said, and what it has yet to hear. */
export class CachedTally {
  #confirmed = 0;
  #confirmedAt = -Infinity;
  #unconfirmed = 0;
  #unsent = new Map<number, number>();
  #syncing: Promise<void> | undefined;

  constructor(
    private readonly name: Name,
    private readonly tallies: Tallies,
    private readonly dirty: Set<CachedTally>,
  ) {}

  get value(): number {
    return Math.max(0, this.#confirmed + this.#unconfirmed);
  }

  get ageMs(): number {
    return Date.now() - this.#confirmedAt;
  }

  /** `lapsesAt` is in Unix seconds. The fewer different ones a tally has, the cheaper it is. */
  add(amount: number, lapsesAt: number): void {
    if (this.dirty.size >= MAX_TALLIES && !this.dirty.has(this)) return;
    this.#unsent.set(lapsesAt, (this.#unsent.get(lapsesAt) ?? 0) + amount);
    this.#unconfirmed += amount;
    this.dirty.add(this);
  }

  /** The value, with all that other replicas had reported `maxAgeMs` ago. */
  async read(maxAgeMs: number): Promise<number> {
    if (this.ageMs > maxAgeMs) await this.sync();
    return this.value;
  }

  sync(): Promise<void> {
    this.#syncing ??= this.#exchange().finally(() => (this.#syncing = undefined));
    return this.#syncing;
  }

  async #exchange(): Promise<void> {
    const sent = this.#unsent;
    this.#unsent = new Map();
    this.dirty.delete(this);
    try {
      this.#confirmed = await this.tallies.add(this.name, sent);
      this.#confirmedAt = Date.now();
    } catch (error) {
      for (const [lapsesAt, amount] of sent) this.add(amount, lapsesAt);
      throw error;
    } finally {
      for (const amount of sent.values()) this.#unconfirmed -= amount;
    }
  }
}

/** Cluster-wide sums at the cost of local ones. Replicas hear of each other's additions a moment late. */
export class TallyCache {
  readonly #cached = new LRUCache<Name, CachedTally>({ maxSize: MAX_TALLIES, sizeCalculation: () => 1 });
  readonly #dirty = new Set<CachedTally>();
  readonly #flushes = setInterval(() => void this.#flush(), FLUSH_INTERVAL_MS);

  constructor(private readonly tallies: Tallies) {}

  get(name: Name): CachedTally {
    let tally = this.#cached.get(name);
    if (!tally) {
      tally = new CachedTally(name, this.tallies, this.#dirty);
      this.#cached.set(name, tally);
    }
    return tally;
  }

  async close(): Promise<void> {
    clearInterval(this.#flushes);
    // The second round sends what was added while the first, or one before it, was under way.
    await this.#flush();
    await this.#flush();
  }

  async #flush(): Promise<void> {
    await Promise.allSettled([...this.#dirty].map((tally) => tally.sync()));
  }
}

/** The first Unix second at or after `ttlMs` from now that is a multiple of `stepMs`. */
export function lapseAfter(ttlMs: number, stepMs: number): number {
  const stepSeconds = Math.max(1, Math.round(stepMs / 1000));
  return Math.ceil((Date.now() + ttlMs) / 1000 / stepSeconds) * stepSeconds;
}
