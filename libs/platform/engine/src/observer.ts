import type { BusDrop } from './bus.js';
import type { ShardMemory } from './redis/headroom.js';

/** What one probe of Redis has found. */
export interface RedisReading {
  /** The memory of each primary. */
  readonly shards: readonly ShardMemory[];
  readonly roundTripMs: number;
  /** The replicas of the primary that has fewest. */
  readonly fewestReplicas: number;
  /** Whether Redis is known to snapshot, log or evict. */
  readonly isUnsafe: boolean;
  /** Whether this probe was the first of any replica's to find that Redis has lost its contents. */
  readonly wasEmptied: boolean;
  /** When Redis, or any shard of it, was last found empty, in Unix seconds. */
  readonly contentsStartAt: number;
}

/** How an engine reports what no caller is waiting to hear. */
export interface EngineObserver {
  warn(message: string): void;
  dropped(reason: BusDrop, count: number): void;
  /** A job threw, or a bus handler of this role. */
  failed(error: unknown, role?: string): void;
  measured?(reading: RedisReading): void;
}
