import { primariesOf } from './client.js';
import type { RedisConnection } from './connection.js';

export const KEYS_PER_SCAN = 500;

/** The keys of all shards that match `pattern`, in batches. */
export async function* scanKeys(redis: RedisConnection, pattern: string): AsyncIterable<string[]> {
  for (const node of primariesOf(redis.client)) {
    let cursor = '0';
    do {
      const [next, keys] = await redis.within(() =>
        node.scan(cursor, 'MATCH', pattern, 'COUNT', KEYS_PER_SCAN),
      );
      cursor = next;
      yield keys;
    } while (cursor !== '0');
  }
}
