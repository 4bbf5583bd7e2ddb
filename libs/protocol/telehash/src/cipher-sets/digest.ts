import sodium from 'sodium-native';

const DIGEST_BYTES = 32;

/**
 * SHA-256 of a few hundred bytes at most, where setting up a node:crypto hash costs more than the hashing.
 * The result shares memory with other buffers, so `detach` one that is kept.
 */
export function digest(...parts: Buffer[]): Buffer {
  const result = Buffer.allocUnsafe(DIGEST_BYTES);
  sodium.crypto_hash_sha256(result, parts.length === 1 && parts[0] ? parts[0] : Buffer.concat(parts));
  return result;
}
