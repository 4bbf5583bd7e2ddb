// `line` packets: an inner packet under AES-256-CTR. The protocol gives them no MAC and no replay check.
import { createCipheriv, randomBytes } from 'node:crypto';
import { type Packet, decodePacket, encodePacket } from '@waystation/telehash';
import { isHex, sha256 } from './keys.js';

/** Line ids, channel ids and IVs all have this size. */
export const ID_BYTES = 16;

export interface LineKeys {
  readonly encrypt: Buffer;
  readonly decrypt: Buffer;
}

/** Random ids fetched at once. Every packet needs one, and a call for many costs little more than for one. */
const IDS_PER_BATCH = 256;
let unusedIds = Buffer.alloc(0);
let usedBytes = 0;

export function randomId(): string {
  if (usedBytes === unusedIds.length) {
    unusedIds = randomBytes(IDS_PER_BATCH * ID_BYTES);
    usedBytes = 0;
  }
  const start = usedBytes;
  usedBytes += ID_BYTES;
  return unusedIds.toString('hex', start, usedBytes);
}

export function isId(value: unknown): value is string {
  return isHex(value, ID_BYTES);
}

/** Encrypts and decrypts alike. */
export function aesCtr(key: Buffer, iv: string, bytes: Buffer): Buffer {
  return createCipheriv('aes-256-ctr', key, Buffer.from(iv, 'hex')).update(bytes);
}

export function lineKeys(secret: Buffer, ownId: string, remoteId: string): LineKeys {
  const own = Buffer.from(ownId, 'hex');
  const remote = Buffer.from(remoteId, 'hex');
  return { encrypt: sha256(secret, own, remote), decrypt: sha256(secret, remote, own) };
}

export function sealLine(keys: LineKeys, remoteId: string, inner: Buffer): Buffer {
  const iv = randomId();
  return encodePacket({ type: 'line', line: remoteId, iv }, aesCtr(keys.encrypt, iv, inner));
}

/** Undefined unless it decrypts to a packet of some channel. */
export function unsealLine(keys: LineKeys, { json, body }: Packet): Packet | undefined {
  const inner = isId(json.iv) ? decodePacket(aesCtr(keys.decrypt, json.iv, body)) : undefined;
  return isId(inner?.json.c) ? inner : undefined;
}
