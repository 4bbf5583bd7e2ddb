// SipHash-2-4 in the byte order of the stock peer, which chat ids and URI fragments follow.
import sodium from 'sodium-native';

const KEY_BYTES = 16;
const DIGEST_BYTES = 8;

/** Uses the first 16 bytes of `key`. Each four of them are reversed, and so is the result. */
export function stockSiphash(key: Buffer, message: Buffer): Buffer {
  const digest = Buffer.alloc(DIGEST_BYTES);
  sodium.crypto_shorthash(digest, message, Buffer.from(key.subarray(0, KEY_BYTES)).swap32());
  return digest.reverse();
}
