import { primariesOf } from './client.js';
import type { RedisConnection } from './connection.js';

export const KEYS_PER_SCAN = 500;

/** The keys of all shards that match `pattern`, in batches. */
export async function* scanKeys(redis: RedisConnection, pattern: string): AsyncIterable<string[]> {
  for (const node of primariesOf(redis.client)) {
    let cursor = '0';
    let previous = new Set<string>();
    do {
      const [next, keys] = await redis.within(() =>
        node.scan(cursor, 'MATCH', pattern, 'COUNT', KEYS_PER_SCAN),
      );
      cursor = next;
      // When its table shrinks, Redis gives the keys at the cursor again.
      const batch = new Set(keys);
      yield [...batch].filter((key) => !previous.has(key));
      previous = batch;
    } while (cursor !== '0');
  }
}
