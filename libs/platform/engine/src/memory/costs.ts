import type { MemoryCosts } from '../memory-costs.js';

/** A body up to this length is kept as a string. A Buffer has more overhead, but lies outside the heap. */
export const LONGEST_STRING_BODY = 512;

/** An entry's record, strings and place in its mailbox's indexes. */
const ENTRY_HEAP_BYTES = 480;
const BUFFER = { heapBytes: 200, nativeBytes: 400 };
export const MAILBOX_HEAP_BYTES = 280;

export const entryHeapBytes = (bodyLength: number): number =>
  ENTRY_HEAP_BYTES + (bodyLength <= LONGEST_STRING_BODY ? bodyLength : BUFFER.heapBytes);

/** With a mailbox of its own. */
export const MOST_HEAP_PER_ENTRY = entryHeapBytes(LONGEST_STRING_BODY) + MAILBOX_HEAP_BYTES;

export const EMBEDDED_COSTS: MemoryCosts = {
  entryBytes: (bodyLength) =>
    entryHeapBytes(bodyLength) + (bodyLength <= LONGEST_STRING_BODY ? 0 : bodyLength + BUFFER.nativeBytes),
  mailboxBytes: MAILBOX_HEAP_BYTES,
  tallyBytes: 600,
};
