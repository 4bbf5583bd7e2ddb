// Redis drops a mailbox whose last entry has expired, and every use of a mailbox drops its expired entries.
// That leaves the expired entries of idle mailboxes, which a slow scan finds with no index to keep or lose.
import type { Name } from '@waystation/crypto';
import { addressOf, primariesOf } from './client.js';
import type { RedisConnection } from './connection.js';
import { MAILBOX_PATTERN, SWEEP_KEY, nameInKey } from './layout.js';
import { KEYS_PER_SCAN } from './scan.js';
import { defineScript } from './script.js';

const LEAST_KEYS_PER_ROUND = 2000;
/** However large a shard is, this many rounds go through all of it. */
const ROUNDS_PER_PASS = 1000;

/** How long the scan's place is kept after its last round. */
const PLACE_TTL_SECONDS = 3600;

const SAVE_PLACE = defineScript(
  'allow-oom',
  `redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('EXPIRE', KEYS[1], ${PLACE_TTL_SECONDS})`,
);

export async function sweepMailboxes(
  redis: RedisConnection,
  expire: (mailbox: Name) => Promise<unknown>,
): Promise<void> {
  for (const node of primariesOf(redis.client)) {
    const shard = addressOf(node);
    let cursor = ((await redis.call('hget', SWEEP_KEY, shard)) as Buffer | null)?.toString() ?? '0';
    const budget = Math.max(
      LEAST_KEYS_PER_ROUND,
      (await redis.within(() => node.dbsize())) / ROUNDS_PER_PASS,
    );
    for (let scanned = 0; scanned < budget; scanned += KEYS_PER_SCAN) {
      const [next, keys] = await redis.within(() =>
        node.scan(cursor, 'MATCH', MAILBOX_PATTERN, 'COUNT', KEYS_PER_SCAN),
      );
      await Promise.all(keys.map((key) => expire(nameInKey(key))));
      cursor = next;
      if (cursor === '0') break;
    }
    await redis.run(SAVE_PLACE, [SWEEP_KEY], [shard, cursor]);
  }
}
