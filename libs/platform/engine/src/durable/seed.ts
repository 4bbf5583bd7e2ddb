import { randomBytes } from '@waystation/crypto';
import type { Table } from '../durable.js';
import { RedisRefusedError } from '../redis/refused-error.js';

export const STORE_TABLE = 'store';
export const SEED_KEY = 'seed';

const FORMAT_VERSION = 1;
const SEED_BYTES = 32;

/** Gives the store's first record, which is its format version (1) and its seed (32), and makes it if need be. */
export async function firstRecordOf(table: Table): Promise<Buffer> {
  const fresh = Buffer.concat([Buffer.of(FORMAT_VERSION), randomBytes(SEED_BYTES)]);
  const held = await table.get(SEED_KEY);
  if (held?.[0] === FORMAT_VERSION) return held;
  if (held) throw new RedisRefusedError(`The durable store is not of format version ${FORMAT_VERSION}.`);
  await table.commit({ expect: [[SEED_KEY, undefined]], put: [[SEED_KEY, fresh]] });
  return firstRecordOf(table);
}
