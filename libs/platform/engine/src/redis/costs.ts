import { SEAL_HEADER_BYTES, TAG_BYTES } from '@waystation/crypto';
import type { MemoryCosts } from '../memory-costs.js';

/** The most that Redis puts around a string. */
const STRING_HEADER_BYTES = 10;
/** An entry's place in three sorted sets and a hash, once they have outgrown their compact form, and its sender's count. */
const INDEX_BYTES = 640;

/** jemalloc has four sizes between one power of two and the next. */
function allocatedBytes(length: number): number {
  const step = Math.max(16, 2 ** (Math.floor(Math.log2(length)) - 2));
  return Math.ceil(length / step) * step;
}

export const REDIS_COSTS: MemoryCosts = {
  entryBytes: (bodyLength) =>
    INDEX_BYTES + allocatedBytes(bodyLength + SEAL_HEADER_BYTES + TAG_BYTES + STRING_HEADER_BYTES),
  mailboxBytes: 900,
  tallyBytes: 400,
};
