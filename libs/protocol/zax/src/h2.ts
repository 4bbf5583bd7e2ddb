import { sha256 } from '@noble/hashes/sha2.js';

const afterZeros = sha256.create().update(new Uint8Array(64));

/** SHA-256 twice, over 64 zero bytes and then the parts. The paper puts 32 zeros between the hashes; no client does. */
export function h2(...parts: Uint8Array[]): Uint8Array {
  const inner = afterZeros.clone();
  for (const part of parts) inner.update(part);
  return sha256(inner.digest());
}
