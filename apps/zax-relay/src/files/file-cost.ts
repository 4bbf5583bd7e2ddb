import type { MemoryCosts } from '@waystation/engine';
import { CHUNK_TAG_BYTES, MAX_CHUNK_BYTES } from '@waystation/zax';

/** What surrounds a chunk in its record, with a nonce of the usual length. */
const CHUNK_FRAME_BYTES = 64;
const HEADER_BYTES = 80;
/** A notice with a file name of the usual length. */
const NOTICE_BYTES = 1024;

/** The memory that a file takes in chunks of the largest size, with its notice and its sender's tallies. */
export function fileCost(costs: MemoryCosts, size: number): number {
  const plainBytes = MAX_CHUNK_BYTES - CHUNK_TAG_BYTES;
  const chunkCost = (bytes: number): number => costs.entryBytes(bytes + CHUNK_TAG_BYTES + CHUNK_FRAME_BYTES);
  const rest = size % plainBytes;
  const chunks = Math.floor(size / plainBytes) * chunkCost(plainBytes) + (rest > 0 ? chunkCost(rest) : 0);
  const beside = costs.entryBytes(HEADER_BYTES) + costs.entryBytes(NOTICE_BYTES);
  return chunks + beside + 2 * (costs.mailboxBytes + costs.tallyBytes);
}

/** The largest size, up to `most`, whose cost is within `roomBytes`. */
export function largestFile(costs: MemoryCosts, roomBytes: number, most: number): number {
  let fitting = 0;
  let tooLarge = most + 1;
  while (tooLarge - fitting > 1) {
    const size = Math.floor((fitting + tooLarge) / 2);
    if (fileCost(costs, size) <= roomBytes) fitting = size;
    else tooLarge = size;
  }
  return fitting;
}
