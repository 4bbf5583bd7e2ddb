import { Injectable } from '@nestjs/common';
import { FairPool, WorkerGroup } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { memoryLimits } from '@waystation/storage';
import { ZaxDrops } from '../drops.js';
import { RETRY_SOON_MS, refuse } from '../refusals.js';

/** Buffers up to this size are not counted. The number of connections bounds them, and slow clients must not keep them out. */
export const SMALL_BUFFER_BYTES = 16 * 1024;
/** Of each direction. In a small container it is a part of the memory limit. */
export const MAX_BUFFERED_BYTES = Math.floor(
  Math.min(128 * 1024 ** 2, (memoryLimits().containerBytes ?? Infinity) / 16),
);
/** However many workers share that, each has room for the largest bodies. */
const LEAST_BYTES = 8 * 1024 ** 2;
/** A body that has stopped for this long makes room for its own address. A reply's progress cannot be seen. */
const STALE_AFTER_MS = { request: 10_000, reply: Infinity };

type Direction = 'request' | 'reply';

/** The room that one large body or frame holds. */
export interface Reservation {
  /** Notes progress, and raises the room to `bytes`. Refuses if there is none. */
  growTo(bytes: number): void;
  release(): void;
}

interface HeldBuffer {
  readonly connection: { destroy(): unknown };
  bytes: number;
  progressAtMs: number;
}

/** The memory of large bodies and frames. Replies have room of their own, so that uploads cannot stop downloads. */
@Injectable()
export class BufferBudget {
  readonly #pools: Record<Direction, FairPool<HeldBuffer>>;

  constructor(drops: ZaxDrops, metrics: Metrics, workers: WorkerGroup) {
    const limit = workers.partOf(MAX_BUFFERED_BYTES, LEAST_BYTES);
    const poolFor = (direction: Direction): FairPool<HeldBuffer> => {
      const pool = new FairPool<HeldBuffer>({
        limit,
        limitPerHolder: limit / 2,
        staleAfterMs: STALE_AFTER_MS[direction],
        idleMs: ({ progressAtMs }) => performance.now() - progressAtMs,
        evict: ({ connection }) => {
          drops.count('overloaded');
          connection.destroy();
        },
      });
      metrics.watchPool(`zax_${direction}_bytes`, pool);
      return pool;
    };
    this.#pools = { request: poolFor('request'), reply: poolFor('reply') };
  }

  /** An empty reservation. If its room is taken back for a lighter address, `connection` is destroyed. */
  open(direction: Direction, address: string, connection: HeldBuffer['connection']): Reservation {
    const pool = this.#pools[direction];
    const held = { connection, bytes: 0, progressAtMs: 0 };
    return {
      growTo(bytes) {
        held.progressAtMs = performance.now();
        if (bytes <= held.bytes) return;
        if (!pool.take(held, address, bytes - held.bytes)) refuse('overloaded', RETRY_SOON_MS);
        held.bytes = bytes;
      },
      release: () => pool.release(held),
    };
  }
}
