export const EMPTY = Buffer.alloc(0);

/** A copy with memory of its own. A slice that is kept for long would pin the whole packet or pool. */
export function detach(bytes: Uint8Array): Buffer {
  const copy = Buffer.alloc(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Cuts bytes into pieces of `size`; the last may be shorter. */
export function split(bytes: Buffer, size: number): Buffer[] {
  const count = Math.ceil(bytes.length / size);
  return Array.from({ length: count }, (_, i) => bytes.subarray(i * size, (i + 1) * size));
}
