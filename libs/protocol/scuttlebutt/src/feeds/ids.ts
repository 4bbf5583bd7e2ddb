// Classic ids are a sigil, base64 and a suffix. Those of later formats are `ssb:` URIs.
import { sha256 } from '@waystation/crypto';

export type FeedFormat = 'classic' | 'bendybutt-v1';

/** The length of a public key in base64. */
export const KEY_DIGITS = 44;

// The last digit of 32 bytes has two spare bits. They must be zero, so that a key has one spelling.
const CLASSIC_FEED = /^@[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=\.ed25519$/;
const BENDY_BUTT_FEED = /^ssb:feed\/bendybutt-v1\/[\w-]{42}[AEIMQUYcgkosw048]=$/;
const BLOB = /^&[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=\.sha256$/;

/** `ssb:KIND/DATA`, where the data is URL-safe base64 that keeps its padding. */
export function ssbUri(kind: string, data: Buffer): string {
  return `ssb:${kind}/${data.toString('base64').replaceAll('+', '-').replaceAll('/', '_')}`;
}

export function feedId(publicKey: Buffer, format: FeedFormat = 'classic'): string {
  return format === 'classic'
    ? `@${publicKey.toString('base64')}.ed25519`
    : ssbUri(`feed/${format}`, publicKey);
}

/** Whether this is the id of a classic feed, which is also what names a peer. */
export function isFeedId(id: unknown): id is string {
  return typeof id === 'string' && CLASSIC_FEED.test(id);
}

/** Undefined for anything but the id of a feed in a format that we can validate. */
export function feedFormat(id: unknown): FeedFormat | undefined {
  if (isFeedId(id)) return 'classic';
  return typeof id === 'string' && BENDY_BUTT_FEED.test(id) ? 'bendybutt-v1' : undefined;
}

/** The public key in a feed id of either format. */
export function feedKey(id: string): Buffer | undefined {
  const format = feedFormat(id);
  if (!format) return undefined;
  return Buffer.from(format === 'classic' ? id.slice(1, 1 + KEY_DIGITS) : id.slice(-KEY_DIGITS), 'base64');
}

export function blobId(bytes: Uint8Array): string {
  return `&${sha256(bytes).toString('base64')}.sha256`;
}

export function isBlobId(id: unknown): id is string {
  return typeof id === 'string' && BLOB.test(id);
}
