// Keys that never expire, spread over the slots, so that a shard which has lost its contents is noticed. They move
// with their slots, so resharding is not taken for a loss.
import calculateSlot from 'cluster-key-slot';
import { Cluster } from 'ioredis';
import type { RedisClient } from './client.js';
import { lossMarkKey } from './layout.js';
import { defineScript } from './script.js';

const SLOTS = 16_384;
/** One key in each of this many equal ranges of slots. */
const CLUSTER_MARKS = 64;

/** Gives the value that the key had, or nothing if this call has set it. */
export const SET_ONCE = defineScript('allow-oom', `return redis.call('SET', KEYS[1], ARGV[1], 'NX', 'GET')`);

export interface LossMarks {
  readonly wereMissing: boolean;
  /** When the newest was set, in Unix seconds. */
  readonly setAt: number;
}

/** Sets those that are missing. */
export async function renewLossMarks(client: RedisClient): Promise<LossMarks> {
  const now = Date.now() / 1000;
  const keys = client instanceof Cluster ? keysAcrossSlots() : [lossMarkKey(0)];
  const held = await Promise.all(keys.map((key) => client.eval(SET_ONCE.source, 1, key, now)));
  return { wereMissing: held.includes(null), setAt: Math.max(...held.map((time) => Number(time ?? now))) };
}

function keysAcrossSlots(): string[] {
  const byRange = new Map<number, string>();
  for (let number = 0; byRange.size < CLUSTER_MARKS; number++) {
    const key = lossMarkKey(number);
    const range = Math.floor((calculateSlot(key) * CLUSTER_MARKS) / SLOTS);
    if (!byRange.has(range)) byRange.set(range, key);
  }
  return [...byRange.values()];
}
