// The inside of a link handshake: {type, at}, then a packet of the sender's other intermediates and its key.
import type { Csid } from '../cipher-sets/cipher-set.js';
import { digest } from '../cipher-sets/digest.js';
import { fromBase32 } from '../encoding/base32.js';
import { decodeJwt } from '../encoding/jwt.js';
import { decodePacket, encodePacket, isWhole } from '../encoding/lob.js';
import {
  HASHNAME_BYTES,
  type Keys,
  encodeKeys,
  hashnameOfIntermediates,
  intermediatesOf,
  isCsidShaped,
} from '../identity/hashname.js';

/** The highest `at` taken. It leaves room to count upwards within the integers that JSON carries exactly. */
const MAX_AT = 2 ** 52;

export interface LinkHandshake {
  readonly at: number;
  readonly attachment: Buffer;
  /** The channel compression that its sender offers. */
  readonly z?: unknown;
}

/** Who a handshake says it is from. */
export interface Remote {
  readonly hashname: string;
  readonly csid: Csid;
  readonly key: Buffer;
}

export function encodeLinkHandshake({ at, attachment, z }: LinkHandshake): Buffer {
  return encodePacket({ type: 'link', at, z }, attachment);
}

export function decodeLinkHandshake(inner: Buffer): LinkHandshake | undefined {
  const packet = decodePacket(inner);
  if (!packet) return undefined;
  const { type = 'link', at, z } = packet.json;
  return type === 'link' && isWhole(at, 1, MAX_AT) ? { at, attachment: packet.body, z } : undefined;
}

export interface JwtHandshake {
  readonly at: number;
  /** In compact form. Its signature is not checked. */
  readonly jwt: string;
}

export function decodeJwtHandshake(inner: Buffer): JwtHandshake | undefined {
  const packet = decodePacket(inner);
  if (packet?.json.type !== 'jwt') return undefined;
  const { at } = packet.json;
  const jwt = decodeJwt(packet.body);
  return jwt && isWhole(at, 1, MAX_AT) ? { at, jwt } : undefined;
}

/** The URI of a `uri` handshake, which says how its sender found us. */
export function decodeUriHandshake(inner: Buffer): string | undefined {
  const { type, uri } = decodePacket(inner)?.json ?? {};
  return type === 'uri' && typeof uri === 'string' ? uri : undefined;
}

export function encodeAttachment(keys: Keys, csid: Csid): Buffer {
  return encodePacket(encodeKeys(intermediatesOf({ ...keys, [csid]: undefined })), keys[csid]);
}

export function decodeAttachment(attachment: Buffer, csid: Csid): Remote | undefined {
  const packet = decodePacket(attachment);
  if (!packet) return undefined;
  const intermediates: Record<string, Buffer> = { [csid]: digest(packet.body) };
  for (const [other, text] of Object.entries(packet.json)) {
    // Peers list the set in use as null or true, and no entry may stand in for the attached key.
    if (other === csid || !isCsidShaped(other) || typeof text !== 'string') continue;
    const intermediate = fromBase32(text);
    if (intermediate?.length !== HASHNAME_BYTES) return undefined;
    intermediates[other] = intermediate;
  }
  return { hashname: hashnameOfIntermediates(intermediates), csid, key: packet.body };
}
