// A nonce is 24 bytes: Unix seconds (8, big-endian), then 16 random ones.

export const NONCE_BYTES = 24;

const viewOf = (bytes: Uint8Array): DataView =>
  new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);

/** Writes the time over the start of 24 random bytes. */
export function stampNonce<Bytes extends Uint8Array>(random: Bytes, nowMs: number): Bytes {
  const seconds = Math.floor(nowMs / 1000);
  const view = viewOf(random);
  view.setUint32(0, seconds / 2 ** 32);
  view.setUint32(4, seconds);
  return random;
}

export function nonceTimeMs(nonce: Uint8Array): number {
  const view = viewOf(nonce);
  return (view.getUint32(0) * 2 ** 32 + view.getUint32(4)) * 1000;
}
