import type { Name } from '@waystation/crypto';
import { TALLY_COLUMNS, type Tallies, columnOfPart, partOf } from '@waystation/engine';
import { LRUCache } from 'lru-cache';

const FLUSH_INTERVAL_MS = 100;
const MAX_TALLIES = 100_000;
/** A tally that is not used for this long is forgotten, and read anew. */
const IDLE_MS = 10_000;

interface TallyParts {
  readonly tallies: Tallies;
  readonly dirty: Set<CachedTally>;
  readonly mayHaveLost: () => void;
}

/** One tally as this replica knows it: what the engine last said, and what it has yet to hear. */
export class CachedTally {
  #confirmed: number[] = [];
  #confirmedAt = -Infinity;
  readonly #unconfirmed = new Array<number>(TALLY_COLUMNS).fill(0);
  #unsent: Map<number, number> | undefined;
  #syncing: Promise<void> | undefined;

  constructor(
    readonly name: Name,
    private readonly parts: TallyParts,
  ) {}

  /** The first column. */
  get value(): number {
    return this.valueIn(0);
  }

  valueIn(column: number): number {
    return Math.max(0, (this.#confirmed[column] ?? 0) + (this.#unconfirmed[column] ?? 0));
  }

  get ageMs(): number {
    return performance.now() - this.#confirmedAt;
  }

  get isSyncing(): boolean {
    return this.#syncing !== undefined;
  }

  /** `lapsesAt` is in Unix seconds. The fewer different ones a tally has, the cheaper it is. */
  add(amount: number, lapsesAt: number, column = 0): void {
    const { dirty, mayHaveLost } = this.parts;
    if (dirty.size >= MAX_TALLIES && !dirty.has(this)) return mayHaveLost();
    const part = partOf(lapsesAt, column);
    this.#unsent ??= new Map();
    this.#unsent.set(part, (this.#unsent.get(part) ?? 0) + amount);
    this.#addUnconfirmed(column, amount);
    dirty.add(this);
  }

  /** The value, with all that other replicas had reported `maxAgeMs` ago. */
  async read(maxAgeMs: number): Promise<number> {
    if (this.ageMs > maxAgeMs) await this.sync();
    return this.value;
  }

  /** For a scrape, which must not wait for the engine. This one's reading serves the next. */
  refreshInBackground(maxAgeMs: number): this {
    this.read(maxAgeMs).catch(() => undefined);
    return this;
  }

  sync(): Promise<void> {
    this.#syncing ??= this.#exchange().finally(() => (this.#syncing = undefined));
    return this.#syncing;
  }

  async #exchange(): Promise<void> {
    const sent = this.#unsent ?? new Map<number, number>();
    this.#unsent = undefined;
    this.parts.dirty.delete(this);
    try {
      this.#confirmed = await this.parts.tallies.add(this.name, sent);
      this.#confirmedAt = performance.now();
    } catch (error) {
      // An addition that timed out may still be made, so it is never sent again.
      if (sent.size > 0) this.parts.mayHaveLost();
      throw error;
    } finally {
      for (const [part, amount] of sent) this.#addUnconfirmed(columnOfPart(part), -amount);
    }
  }

  #addUnconfirmed(column: number, amount: number): void {
    this.#unconfirmed[column] = (this.#unconfirmed[column] ?? 0) + amount;
  }
}

/** Cluster-wide sums at the cost of local ones. Replicas hear of each other's additions a moment late. */
export class TallyCache {
  /** Told when a tally may no longer be right. */
  onDoubt: () => void = () => undefined;
  readonly #cached = new LRUCache<Name, CachedTally>({ maxSize: MAX_TALLIES, sizeCalculation: () => 1 });
  readonly #parts: TallyParts;
  readonly #flushes = setInterval(() => void this.#flush(), FLUSH_INTERVAL_MS);

  constructor(tallies: Tallies) {
    this.#parts = { tallies, dirty: new Set(), mayHaveLost: () => this.onDoubt() };
  }

  get(name: Name): CachedTally {
    let tally = this.#cached.get(name);
    if (!tally) {
      tally = new CachedTally(name, this.#parts);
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
    await Promise.allSettled([...this.#parts.dirty].map((tally) => tally.sync()));
    this.#forgetIdle();
  }

  #forgetIdle(): void {
    for (;;) {
      const [oldest] = this.#cached.rvalues();
      if (!oldest || oldest.ageMs < IDLE_MS || this.#parts.dirty.has(oldest) || oldest.isSyncing) return;
      this.#cached.delete(oldest.name);
    }
  }
}

/** The first Unix second at or after `ttlMs` from now that is a multiple of `stepMs`. */
export function lapseAfter(ttlMs: number, stepMs: number): number {
  const stepSeconds = Math.max(1, Math.round(stepMs / 1000));
  return Math.ceil((Date.now() + ttlMs) / 1000 / stepSeconds) * stepSeconds;
}
