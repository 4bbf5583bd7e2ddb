import { type Engine, EngineFullError, type Key, coarseTtlMs } from '@waystation/engine';
import { RateLimiter } from '@waystation/net';

/** About what a key takes beside its value, on either engine. */
export const RECORD_BYTES = 200;
/** The part of the engine's reserve that one address may fill, at once and again in each period. */
const ADDRESS_SHARE = 1 / 16;
const PERIOD_SECONDS = 30 * 86_400;
/** For a Redis without a memory limit. */
const ASSUMED_RESERVE_BYTES = 256 * 1024 ** 2;
/** Expiry is rounded up to this part of a record's life, so that it does not show which login wrote the record. */
const EXPIRY_STEP_SHARE = 1 / 30;

export interface LastingWrite {
  readonly ttlMs: number;
  /** From `addressGroup`. Asked for only if the record needs more room. */
  readonly address: () => string | Promise<string>;
  readonly replicated?: boolean;
}

const lifeOf = (ttlMs: number): number => coarseTtlMs(ttlMs, Math.ceil(ttlMs * EXPIRY_STEP_SHARE));

/** Records that outlast a session by weeks: seen marks, wake-up registrations and sender rules. */
export class LastingRecords {
  #allowances: RateLimiter | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly hasShares: boolean,
  ) {}

  /** Rejects with `EngineFullError` if the record grows, and the store or the address's share of it is full. */
  async write(key: Key, value: Buffer, { ttlMs, address, replicated }: LastingWrite): Promise<void> {
    const earlier = await this.engine.keys.get(key);
    const growth = value.length + (earlier ? -earlier.value.length : RECORD_BYTES);
    if (growth > 0 && this.hasShares && !this.#allows(await address(), growth)) {
      throw new EngineFullError('This address has had its share of lasting records.');
    }
    await this.engine.keys.set(key, value, { ttlMs: lifeOf(ttlMs), replicated, expendable: growth > 0 });
  }

  /** Starts a record's life again, if it is there. */
  async renew(key: Key, ttlMs: number): Promise<void> {
    const { keys } = this.engine;
    const stored = await keys.get(key);
    if (stored) await keys.compareAndSet(key, stored.version, stored.value, { ttlMs: lifeOf(ttlMs) });
  }

  #allows(address: string, bytes: number): boolean {
    // Made late, since the size of a Redis is known only once it has answered.
    const burst = (this.engine.reserveBytes ?? ASSUMED_RESERVE_BYTES) * ADDRESS_SHARE;
    this.#allowances ??= new RateLimiter({ burst, perSecond: burst / PERIOD_SECONDS });
    return this.#allowances.take(address, bytes) === 0;
  }
}

/** For a write that a login can do without: a full relay must still let its owners in. */
export function unlessFull(error: unknown): undefined {
  if (error instanceof EngineFullError) return undefined;
  throw error;
}
