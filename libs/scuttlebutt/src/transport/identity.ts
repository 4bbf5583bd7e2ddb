import { randomBytes } from '@waystation/crypto';
import sodium from 'sodium-native';

/** An Ed25519 key pair and its feed id, `@KEY.ed25519`. */
export interface Identity {
  readonly id: string;
  readonly publicKey: Buffer;
  readonly secretKey: Buffer;
}

/** The same 32-byte seed always gives the same identity. */
export function createIdentity(seed: Buffer = randomBytes(32)): Identity {
  const [publicKey, secretKey] = [Buffer.alloc(32), Buffer.alloc(64)];
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, seed);
  return { id: idOfKey(publicKey), publicKey, secretKey };
}

export function idOfKey(publicKey: Buffer): string {
  return `@${publicKey.toString('base64')}.ed25519`;
}

/** Undefined for anything but a feed id in its one canonical spelling. */
export function keyOfId(id: unknown): Buffer | undefined {
  if (typeof id !== 'string' || !/^@[A-Za-z\d+/]{42}[AEIMQUYcgkosw048]=\.ed25519$/.test(id)) return undefined;
  return Buffer.from(id.slice(1, 45), 'base64');
}
