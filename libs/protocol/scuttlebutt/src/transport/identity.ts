import { randomBytes } from '@waystation/crypto';
import sodium from 'sodium-native';
import { feedId } from '../feeds/ids.js';

/** An Ed25519 key pair and its feed id, `@KEY.ed25519`. */
export interface SsbIdentity {
  readonly id: string;
  readonly publicKey: Buffer;
  readonly secretKey: Buffer;
}

/** The same 32-byte seed always gives the same identity. */
export function createIdentity(seed: Buffer = randomBytes(sodium.crypto_sign_SEEDBYTES)): SsbIdentity {
  const publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES);
  const secretKey = Buffer.alloc(sodium.crypto_sign_SECRETKEYBYTES);
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed);
  return { id: feedId(publicKey), publicKey, secretKey };
}
