// Ed25519 as feeds use it. A network with an HMAC key signs the HMAC of the bytes, so its messages are valid nowhere else.
import type { KeyPair } from '@waystation/crypto';
import sodium from 'sodium-native';

export const SIGNATURE_BYTES = 64;
export const SIGNATURE_SUFFIX = '.sig.ed25519';

function signedBytes(bytes: Buffer, hmacKey: Buffer | undefined): Buffer {
  if (!hmacKey) return bytes;
  const hmac = Buffer.allocUnsafe(sodium.crypto_auth_BYTES);
  sodium.crypto_auth(hmac, bytes, hmacKey);
  return hmac;
}

export function sign(bytes: Buffer, keys: KeyPair, hmacKey?: Buffer): Buffer {
  const signature = Buffer.allocUnsafe(SIGNATURE_BYTES);
  sodium.crypto_sign_detached(signature, signedBytes(bytes, hmacKey), keys.secretKey);
  return signature;
}

export function verify(signature: Buffer, bytes: Buffer, publicKey: Buffer, hmacKey?: Buffer): boolean {
  return (
    signature.length === SIGNATURE_BYTES &&
    sodium.crypto_sign_verify_detached(signature, signedBytes(bytes, hmacKey), publicKey)
  );
}

/** Adds a last field, which signs the formatted JSON of the others. */
export function signObject<T extends object>(
  fields: T,
  keys: KeyPair,
  hmacKey?: Buffer,
): T & { signature: string } {
  const signature = sign(Buffer.from(JSON.stringify(fields, null, 2)), keys, hmacKey);
  return { ...fields, signature: signature.toString('base64') + SIGNATURE_SUFFIX };
}
