// A v2 identity is an RSA key pair. Its hashname is the SHA-256 of the public key as SPKI DER.
import {
  type KeyObject,
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
} from 'node:crypto';

const HASHNAME_BYTES = 32;
export const MIN_RSA_BITS = 2048;
/** The largest key. Its size and its exponent set what an unknown node's signature costs to check. */
export const MAX_RSA_BITS = 4096;
const MIN_EXPONENT = 3n;
const MAX_EXPONENT = 0xffff_ffffn;

export interface V2KeyPair {
  readonly hashname: string;
  readonly der: Buffer;
  readonly privateKey: KeyObject;
}

export function sha256(...parts: Buffer[]): Buffer {
  return createHash('sha256').update(Buffer.concat(parts)).digest();
}

export function hashnameOf(der: Buffer): string {
  return sha256(der).toString('hex');
}

/** Whether this is lower-case hex of exactly so many bytes. */
export function isHex(value: unknown, bytes: number): value is string {
  return typeof value === 'string' && value.length === 2 * bytes && /^[0-9a-f]*$/.test(value);
}

export function isHashname(value: unknown): value is string {
  return isHex(value, HASHNAME_BYTES);
}

export function derOf(publicKey: KeyObject): Buffer {
  return publicKey.export({ type: 'spki', format: 'der' });
}

/** Undefined unless these bytes are exactly the DER of an RSA key that we accept: one key has one hashname. */
export function readPublicKey(der: Buffer): KeyObject | undefined {
  try {
    const key = createPublicKey({ key: der, type: 'spki', format: 'der' });
    return isAcceptable(key) && derOf(key).equals(der) ? key : undefined;
  } catch {
    return undefined;
  }
}

/** A new private key, as PEM. */
export function generateV2Key(): string {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: MIN_RSA_BITS });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

export function readKeyPair(pem: string): V2KeyPair {
  let privateKey;
  try {
    privateKey = createPrivateKey(pem);
  } catch (cause) {
    throw new Error('the v2 key is not a private key in PEM form', { cause });
  }
  if (!isAcceptable(privateKey)) {
    throw new Error(`the v2 key must be an RSA key of ${MIN_RSA_BITS} to ${MAX_RSA_BITS} bits`);
  }
  const der = derOf(createPublicKey(privateKey));
  return { hashname: hashnameOf(der), der, privateKey };
}

function isAcceptable(key: KeyObject): boolean {
  const { modulusLength: bits = 0, publicExponent: exponent = 0n } = key.asymmetricKeyDetails ?? {};
  const sized = bits >= MIN_RSA_BITS && bits <= MAX_RSA_BITS;
  return key.asymmetricKeyType === 'rsa' && sized && exponent >= MIN_EXPONENT && exponent <= MAX_EXPONENT;
}
