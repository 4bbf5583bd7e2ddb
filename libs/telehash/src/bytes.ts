export const EMPTY = Buffer.alloc(0);

/** A copy with memory of its own. A slice that is kept for long would pin the whole packet or pool. */
export function detach(bytes: Uint8Array): Buffer {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}
