import { EngineFullError } from '../engine.js';

/** Mail may fill this much of a shard's `maxmemory`. The rest is for logins, nonces, routes and client buffers. */
const MAIL_SHARE = 0.7;
const LASTING_RECORDS_SHARE = 0.8;
const RESERVE_SHARE = 0.95;
/** What logins get when something else has already filled the shard. */
const LEAST_RESERVE_SHARE = 0.15;
/** Writing this much makes the last reading too old to rely on. */
const STALE_SHARE = 0.02;
/** About what Redis spends on a key or an entry, beyond its value. */
const WRITE_OVERHEAD_BYTES = 200;

export interface ShardMemory {
  readonly usedBytes: number;
  /** Zero for no limit. */
  readonly maxBytes: number;
}

/** Keeps writes short of `maxmemory`. Keys spread evenly, so the fullest shard speaks for all. */
export class Headroom {
  /** How much mail all shards together have room for, if each has a limit. */
  roomBytes: number | undefined;
  #fullest: ShardMemory | undefined;
  #reserveEndsAt: number | undefined;
  #shards = 1;
  #writtenBytes = 0;

  constructor(private readonly requestProbe: () => void) {}

  /** The room above that, which is kept for logins, nonces and routes. */
  get reserveBytes(): number | undefined {
    return this.roomBytes && (this.roomBytes * (RESERVE_SHARE - MAIL_SHARE)) / MAIL_SHARE;
  }

  get freeBytes(): number {
    if (!this.#fullest) return Infinity;
    const { usedBytes, maxBytes } = this.#fullest;
    return (maxBytes * MAIL_SHARE - usedBytes - this.#writtenBytes) * this.#shards;
  }

  update(shards: ShardMemory[]): void {
    const limited = shards.filter(({ maxBytes }) => maxBytes > 0);
    const [fullest] = limited.sort((a, b) => b.usedBytes / b.maxBytes - a.usedBytes / a.maxBytes);
    const total = limited.reduce((sum, { maxBytes }) => sum + maxBytes, 0);
    this.roomBytes = limited.length === shards.length ? Math.floor(total * MAIL_SHARE) : undefined;
    if (
      !fullest ||
      fullest.maxBytes !== this.#fullest?.maxBytes ||
      fullest.usedBytes < fullest.maxBytes * MAIL_SHARE
    ) {
      this.#reserveEndsAt = undefined;
    }
    if (fullest && fullest.usedBytes >= fullest.maxBytes * MAIL_SHARE) {
      const { usedBytes, maxBytes } = fullest;
      this.#reserveEndsAt ??= Math.max(maxBytes * RESERVE_SHARE, usedBytes + maxBytes * LEAST_RESERVE_SHARE);
    }
    this.#fullest = fullest;
    this.#shards = shards.length;
    this.#writtenBytes = 0;
  }

  /** Counts a write that is about to be made, or throws if there is no room for it. */
  take(bytes: number, from: 'mail' | 'lasting records' | 'reserve'): void {
    if (!this.#fullest) return;
    const { usedBytes, maxBytes } = this.#fullest;
    const share = from === 'mail' ? MAIL_SHARE : LASTING_RECORDS_SHARE;
    const limit = from === 'reserve' ? (this.#reserveEndsAt ?? maxBytes * RESERVE_SHARE) : maxBytes * share;
    if (usedBytes + this.#writtenBytes + bytes > limit) {
      throw new EngineFullError(`Redis has no room for ${from}.`);
    }
    this.#writtenBytes += (bytes + WRITE_OVERHEAD_BYTES) / this.#shards;
    if (this.#writtenBytes > maxBytes * STALE_SHARE) this.requestProbe();
  }

  /** Something was deleted, so a refusal that rests on the last reading may no longer be right. */
  freed(): void {
    if (this.#fullest && this.#fullest.usedBytes > this.#fullest.maxBytes * (MAIL_SHARE / 2)) {
      this.requestProbe();
    }
  }
}
