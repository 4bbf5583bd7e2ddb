// NaCl (https://nacl.cr.yp.to) over libsodium. Boxes are in the "easy" form: the 16-byte tag, then the ciphertext.
import { createHash } from 'node:crypto';
import sodium from 'sodium-native';

declare module 'sodium-native' {
  export function crypto_stream_salsa20(stream: Buffer, nonce: Buffer, key: Buffer): void;
}

export const KEY_BYTES = 32;
export const NONCE_BYTES = 24;
export const TAG_BYTES = 16;

export interface KeyPair {
  readonly publicKey: Buffer;
  readonly secretKey: Buffer;
}

export function boxKeyPair(): KeyPair {
  const pair = { publicKey: Buffer.alloc(KEY_BYTES), secretKey: Buffer.alloc(KEY_BYTES) };
  sodium.crypto_box_keypair(pair.publicKey, pair.secretKey);
  return pair;
}

export function boxPublicKey(secretKey: Buffer): Buffer {
  const publicKey = Buffer.alloc(KEY_BYTES);
  sodium.crypto_scalarmult_base(publicKey, secretKey);
  return publicKey;
}

const SALSA_CONSTANTS = [0x61707865, 0x3320646e, 0x79622d32, 0x6b206574];
const ZERO_NONCE = Buffer.alloc(8);
const point = Buffer.alloc(KEY_BYTES);
const block = Buffer.alloc(64);

/** `crypto_box_beforenm`: the secretbox key that two key pairs share. Undefined for an unusable public key. */
export function boxKey(publicKey: Buffer, secretKey: Buffer): Buffer | undefined {
  try {
    sodium.crypto_scalarmult(point, secretKey, publicKey);
  } catch {
    return undefined;
  }
  // sodium-native has no HSalsa20. It is eight words of a Salsa20 block, without the final addition of the input.
  sodium.crypto_stream_salsa20(block, ZERO_NONCE, point);
  const key = Buffer.alloc(KEY_BYTES);
  SALSA_CONSTANTS.forEach((word, i) => key.writeUInt32LE((block.readUInt32LE(i * 20) - word) >>> 0, i * 4));
  block.copy(key, 16, 24, 40);
  point.fill(0);
  block.fill(0);
  return key;
}

export function secretbox(message: Buffer, nonce: Buffer, key: Buffer): Buffer {
  const box = Buffer.allocUnsafe(message.length + TAG_BYTES);
  sodium.crypto_secretbox_easy(box, message, nonce, key);
  return box;
}

/** Turns room for the tag, followed by a message, into that message's box. */
export function secretboxInPlace(box: Buffer, nonce: Buffer, key: Buffer): void {
  sodium.crypto_secretbox_easy(box, box.subarray(TAG_BYTES), nonce, key);
}

/** Undefined unless the box is authentic. */
export function openSecretbox(box: Buffer, nonce: Buffer, key: Buffer): Buffer | undefined {
  if (box.length < TAG_BYTES || nonce.length !== NONCE_BYTES) return undefined;
  const message = Buffer.allocUnsafe(box.length - TAG_BYTES);
  return sodium.crypto_secretbox_open_easy(message, box, nonce, key) ? message : undefined;
}

export function sha256(...parts: Uint8Array[]): Buffer {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest();
}

/** For a few hundred bytes, where setting up node:crypto's hash costs more than the hashing. */
export function shortSha256(message: Buffer): Buffer {
  const digest = Buffer.allocUnsafe(sodium.crypto_hash_sha256_BYTES);
  sodium.crypto_hash_sha256(digest, message);
  return digest;
}
