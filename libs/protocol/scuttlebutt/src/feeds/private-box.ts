// Private boxes: nonce (24) | one-time public key (32) | a slot (49) for each recipient | sealed JSON.
// A slot seals the number of slots (1) and the key of the JSON (32). Every part uses the one nonce.
import {
  KEY_BYTES,
  type KeyPair,
  NONCE_BYTES,
  TAG_BYTES,
  boxKeyPair,
  openSecretbox,
  randomBytes,
  secretbox,
} from '@waystation/crypto';
import sodium from 'sodium-native';
import { feedKey } from './ids.js';

const MAX_RECIPIENTS = 7;
const SLOTS_OFFSET = NONCE_BYTES + KEY_BYTES;
const SLOT_BYTES = TAG_BYTES + 1 + KEY_BYTES;
const SUFFIX = '.box';

/** Content for a classic message that only these feeds can read. List the author too, or the author cannot. */
export function boxContent(content: unknown, recipients: readonly string[]): string {
  if (recipients.length < 1 || recipients.length > MAX_RECIPIENTS) {
    throw new RangeError(`A private box takes 1 to ${MAX_RECIPIENTS} recipients, not ${recipients.length}`);
  }
  const nonce = randomBytes(NONCE_BYTES);
  const key = randomBytes(KEY_BYTES);
  const oneTime = boxKeyPair();
  const slot = Buffer.concat([Buffer.of(recipients.length), key]);
  const slots = recipients.map((id) => {
    const publicKey = curveKey(id);
    const shared = publicKey && product(oneTime.secretKey, publicKey);
    if (!shared) throw new RangeError(`${JSON.stringify(id)} is not a feed that can receive a private box`);
    return secretbox(slot, nonce, shared);
  });
  const body = secretbox(Buffer.from(JSON.stringify(content)), nonce, key);
  return Buffer.concat([nonce, oneTime.publicKey, ...slots, body]).toString('base64') + SUFFIX;
}

/** Undefined unless this is an intact box of JSON for these keys. */
export function unboxContent(boxed: string, keys: KeyPair): unknown {
  if (!boxed.endsWith(SUFFIX)) return undefined;
  const box = Buffer.from(boxed.slice(0, -SUFFIX.length), 'base64');
  const secretKey = Buffer.alloc(KEY_BYTES);
  sodium.crypto_sign_ed25519_sk_to_curve25519(secretKey, keys.secretKey);
  const shared = product(secretKey, box.subarray(NONCE_BYTES, SLOTS_OFFSET));
  if (!shared) return undefined;
  const nonce = box.subarray(0, NONCE_BYTES);
  for (let i = 0; i < MAX_RECIPIENTS; i++) {
    const slot = openSecretbox(box.subarray(slotOffset(i), slotOffset(i + 1)), nonce, shared);
    if (slot?.length !== 1 + KEY_BYTES) continue;
    const body = openSecretbox(box.subarray(slotOffset(slot.readUInt8(0))), nonce, slot.subarray(1));
    return body && parsed(body);
  }
  return undefined;
}

function slotOffset(index: number): number {
  return SLOTS_OFFSET + index * SLOT_BYTES;
}

function curveKey(id: string): Buffer | undefined {
  const signingKey = feedKey(id);
  if (!signingKey) return undefined;
  const key = Buffer.alloc(KEY_BYTES);
  try {
    sodium.crypto_sign_ed25519_pk_to_curve25519(key, signingKey);
    return key;
  } catch {
    return undefined;
  }
}

/** The bare X25519 product, which this format uses as a key without hashing it. */
function product(secretKey: Buffer, publicKey: Buffer): Buffer | undefined {
  const point = Buffer.alloc(KEY_BYTES);
  try {
    sodium.crypto_scalarmult(point, secretKey, publicKey);
    return point;
  } catch {
    return undefined;
  }
}

function parsed(json: Buffer): unknown {
  try {
    return JSON.parse(json.toString());
  } catch {
    return undefined;
  }
}
