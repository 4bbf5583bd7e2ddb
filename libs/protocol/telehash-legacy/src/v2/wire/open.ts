// `open` packets: a P-256 key under RSA-OAEP, and a signed inner packet under keys hashed from it.
import { createECDH, privateDecrypt, publicEncrypt, sign, verify } from 'node:crypto';
import { type Packet, decodePacket, encodePacket, isWhole } from '@waystation/telehash';
import { type V2KeyPair, hashnameOf, readPublicKey, sha256 } from './keys.js';
import { aesCtr, isId, randomId } from './line-cipher.js';

const EC_KEY_BYTES = 65;

/** What the other side's `open` said. */
export interface RemoteOpen {
  readonly hashname: string;
  readonly der: Buffer;
  readonly at: number;
  readonly lineId: string;
  readonly ecKey: Buffer;
}

/** Our half of a line. */
export interface OpenOffer {
  readonly lineId: string;
  /** The `open`. It is signed once, and resent as it is. */
  readonly wire: Buffer;
  /** Undefined for a point that is not on the curve. */
  secretWith(ecKey: Buffer): Buffer | undefined;
}

/** All the public-key work of a switch. */
export interface Opener {
  readonly hashname: string;
  readonly der: Buffer;
  /** Undefined if the recipient's key is refused. */
  offer(recipientDer: Buffer, at: number): OpenOffer | undefined;
  read(packet: Packet): RemoteOpen | undefined;
}

/** The checks that cost nothing, to be made before any RSA work is paid for. */
export function looksLikeOpen({ json, body }: Packet): boolean {
  return typeof json.open === 'string' && typeof json.sig === 'string' && isId(json.iv) && body.length > 0;
}

export function rsaOpener(self: V2KeyPair): Opener {
  return {
    hashname: self.hashname,
    der: self.der,
    offer: (recipientDer, at) => unlessInvalid(() => makeOffer(self, recipientDer, at)),
    read: (packet) => unlessInvalid(() => readOpen(self, packet)),
  };
}

function makeOffer(self: V2KeyPair, recipientDer: Buffer, at: number): OpenOffer | undefined {
  const recipient = readPublicKey(recipientDer);
  if (!recipient) return undefined;
  const ecdh = createECDH('prime256v1');
  const ecKey = ecdh.generateKeys();
  const lineId = randomId();
  const iv = randomId();
  const inner = encodePacket({ to: hashnameOf(recipientDer), at, line: lineId }, self.der);
  const body = aesCtr(sha256(ecKey), iv, inner);
  const sig = aesCtr(signatureKey(ecKey, lineId), iv, sign('sha256', body, self.privateKey));
  const open = publicEncrypt(recipient, ecKey).toString('base64');
  return {
    lineId,
    wire: encodePacket({ type: 'open', iv, sig: sig.toString('base64'), open }, body),
    secretWith: (remote) => unlessInvalid(() => ecdh.computeSecret(remote)),
  };
}

function readOpen(self: V2KeyPair, { json: { open, sig, iv }, body }: Packet): RemoteOpen | undefined {
  if (typeof open !== 'string' || typeof sig !== 'string' || !isId(iv)) return undefined;
  const ecKey = privateDecrypt(self.privateKey, Buffer.from(open, 'base64'));
  const inner = decodePacket(aesCtr(sha256(ecKey), iv, body));
  if (!inner || ecKey.length !== EC_KEY_BYTES) return undefined;
  const { to, at, line: lineId } = inner.json;
  if (to !== self.hashname || !isWhole(at, 0, Number.MAX_SAFE_INTEGER) || !isId(lineId)) return undefined;
  const sender = readPublicKey(inner.body);
  const signature = aesCtr(signatureKey(ecKey, lineId), iv, Buffer.from(sig, 'base64'));
  if (!sender || !verify('sha256', body, sender, signature)) return undefined;
  return { hashname: hashnameOf(inner.body), der: inner.body, at, lineId, ecKey };
}

function signatureKey(ecKey: Buffer, lineId: string): Buffer {
  return sha256(ecKey, Buffer.from(lineId, 'hex'));
}

/** Gives undefined if `work` throws, as OpenSSL does on bad padding and bad points. */
function unlessInvalid<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
