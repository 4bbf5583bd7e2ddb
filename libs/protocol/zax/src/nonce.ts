// A nonce is 24 bytes: Unix seconds (8, big-endian), then 16 random ones.

export const NONCE_BYTES = 24;
const TIME_BYTES = 8;

/** Writes the time over the start of 24 random bytes. */
export function stampNonce<Bytes extends Uint8Array>(random: Bytes, nowMs: number): Bytes {
  let seconds = Math.floor(nowMs / 1000);
  for (let i = TIME_BYTES - 1; i >= 0; i--) {
    random[i] = seconds % 256;
    seconds = Math.floor(seconds / 256);
  }
  return random;
}

export function nonceTimeMs(nonce: Uint8Array): number {
  let seconds = 0;
  for (let i = 0; i < TIME_BYTES; i++) seconds = seconds * 256 + (nonce[i] ?? 0);
  return seconds * 1000;
}
