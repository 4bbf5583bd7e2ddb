import type { CipherSet, Csid } from '../cipher-sets/cipher-set.js';
import { cs1a } from '../cipher-sets/cs1a.js';
import { cs2a } from '../cipher-sets/cs2a.js';
import { cs3a } from '../cipher-sets/cs3a.js';
import type { Keys } from './hashname.js';

export const CIPHER_SETS: Readonly<Record<Csid, CipherSet>> = { '1a': cs1a, '2a': cs2a, '3a': cs3a };

/** From the least to the most preferred. */
export const CSIDS: readonly Csid[] = ['1a', '2a', '3a'];

export interface Identity {
  readonly keys: Keys;
  readonly secrets: Keys;
}

export function isCsid(value: unknown): value is Csid {
  return CSIDS.includes(value as Csid);
}

/** Throws for a secret that does not belong to the cipher set. */
export function publicKeyOf(csid: Csid, secret: Buffer): Buffer {
  return CIPHER_SETS[csid].load(secret).publicKey;
}

export function generateIdentity(csids: readonly Csid[] = CSIDS): Identity {
  const pairs = csids.map((csid) => [csid, CIPHER_SETS[csid].generateSecret()] as const);
  return {
    keys: Object.fromEntries(pairs.map(([csid, secret]) => [csid, publicKeyOf(csid, secret)])),
    secrets: Object.fromEntries(pairs),
  };
}
