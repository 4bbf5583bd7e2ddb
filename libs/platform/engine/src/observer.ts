import type { BusDrop } from './bus.js';
import type { ShardMemory } from './redis/headroom.js';

/** How an engine reports what no caller is waiting to hear. */
export interface EngineObserver {
  warn(message: string): void;
  dropped(reason: BusDrop, count: number): void;
  /** A bus handler or a job threw. */
  failed(error: unknown): void;
  /** Redis was probed: the memory of each primary, and how long one command took. */
  measured?(shards: readonly ShardMemory[], roundTripMs: number): void;
}
