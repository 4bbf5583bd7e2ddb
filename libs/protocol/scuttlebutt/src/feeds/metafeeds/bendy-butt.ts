// Bendy Butt, the format of metafeeds. A message is the bencoding of
// [[author, sequence, previous, timestamp, [content, content signature]], signature].
import { KEY_BYTES, type KeyPair, sha256 } from '@waystation/crypto';
import { type Draft, type FeedTip, type MessageFault, nextSequence } from '../chain.js';
import { feedId, ssbUri } from '../ids.js';
import { SIGNATURE_BYTES, sign, verify } from '../signatures.js';
import { type Bencoded, bdecode, bencode } from './bencode.js';
import { type BfeFields, type FieldValue, TAGS, decodeField, encodeField, tagged, untagged } from './bfe.js';

const MAX_BYTES = 8192;
const HASH_BYTES = 32;
const CONTENT_PREFIX = Buffer.from('bendybutt');

export interface BendyButtMessage extends FeedTip {
  readonly author: string;
  readonly previous: string | null;
  readonly timestamp: number;
  /** Text if it is a box, and undefined if it uses an encoding that we do not know. */
  readonly content: FieldValue | undefined;
  /** The message as it travels. */
  readonly bytes: Buffer;
}

export interface BendyButtDraft extends Draft<BfeFields> {
  /** Who signs the content: in a metafeed, the subfeed that it is about. The default is the author. */
  readonly contentKeys?: KeyPair;
}

interface BendyButtParts {
  readonly authorKey: Buffer;
  readonly sequence: number;
  readonly previous: string | null;
  readonly timestamp: number;
  readonly content: Bencoded;
  readonly contentSignature: Buffer;
  readonly payload: Bencoded;
  readonly signature: Buffer;
}

/** Throws if the draft would make the message invalid. */
export function createBendyButt(draft: BendyButtDraft): BendyButtMessage {
  const { keys, contentKeys = keys, previous, timestamp = Date.now(), hmacKey } = draft;
  const content = encodeField(draft.content);
  const payload = [
    tagged(TAGS.bendyButtFeed, keys.publicKey),
    nextSequence(previous),
    encodeField(previous?.id ?? null),
    encodeField(timestamp),
    [content, tagged(TAGS.signature, sign(signedContent(content), contentKeys, hmacKey))],
  ];
  const bytes = bencode([payload, tagged(TAGS.signature, sign(bencode(payload), keys, hmacKey))]);
  const message = validateBendyButt(bytes, previous, hmacKey);
  if (typeof message !== 'string') return message;
  throw new RangeError(
    `The message would be ${message}: it has ${bytes.length} bytes, of at most ${MAX_BYTES}`,
  );
}

/** Reads a message without checking its signature: to learn whose tip it must follow, or because it was checked before. */
export function decodeBendyButt(bytes: Buffer): BendyButtMessage | 'malformed' | 'oversized' {
  const parts = split(bytes);
  return typeof parts === 'string' ? parts : messageOf(parts, bytes);
}

/** Checks bytes as the message that follows `previous`, which must be the tip of its author's feed. */
export function validateBendyButt(
  bytes: Buffer,
  previous: FeedTip | undefined,
  hmacKey?: Buffer,
): BendyButtMessage | MessageFault {
  const parts = split(bytes);
  if (typeof parts === 'string') return parts;
  if (parts.sequence !== nextSequence(previous)) return 'out_of_order';
  if (!verify(parts.signature, bencode(parts.payload), parts.authorKey, hmacKey)) return 'forged';
  if (parts.previous !== (previous?.id ?? null)) return 'forked';
  return messageOf(parts, bytes);
}

export function isContentSignedBy(publicKey: Buffer, { bytes }: BendyButtMessage, hmacKey?: Buffer): boolean {
  const parts = split(bytes);
  return (
    typeof parts !== 'string' &&
    verify(parts.contentSignature, signedContent(parts.content), publicKey, hmacKey)
  );
}

function signedContent(content: Bencoded): Buffer {
  return Buffer.concat([CONTENT_PREFIX, bencode(content)]);
}

function messageOf(
  { authorKey, sequence, previous, timestamp, content }: BendyButtParts,
  bytes: Buffer,
): BendyButtMessage {
  const author = feedId(authorKey, 'bendybutt-v1');
  return {
    id: messageId(sha256(bytes)),
    author,
    sequence,
    previous,
    timestamp,
    content: decodeField(content),
    bytes,
  };
}

function messageId(hash: Buffer): string {
  return ssbUri('message/bendybutt-v1', hash);
}

function split(bytes: Buffer): BendyButtParts | 'malformed' | 'oversized' {
  if (bytes.length > MAX_BYTES) return 'oversized';
  const [payload, signatureField] = listOf(2, bdecode(bytes));
  const [authorField, sequence, previousField, timestamp, section] = listOf(5, payload);
  const [content, contentSignatureField] = listOf(2, section);
  const authorKey = untagged(authorField, TAGS.bendyButtFeed, KEY_BYTES);
  const previousHash = untagged(previousField, TAGS.bendyButtMessage, HASH_BYTES);
  const signature = untagged(signatureField, TAGS.signature, SIGNATURE_BYTES);
  const contentSignature = untagged(contentSignatureField, TAGS.signature, SIGNATURE_BYTES);
  if (!payload || !authorKey || !signature || !contentSignature || typeof content !== 'object') {
    return 'malformed';
  }
  if (typeof sequence !== 'number' || typeof timestamp !== 'number' || timestamp < 0) return 'malformed';
  if (!previousHash && !untagged(previousField, TAGS.nil, 0)) return 'malformed';
  const previous = previousHash ? messageId(previousHash) : null;
  return { authorKey, sequence, previous, timestamp, content, contentSignature, payload, signature };
}

/** Empty unless the value is a list of this length. */
function listOf(length: number, value: Bencoded | undefined): Bencoded[] {
  return Array.isArray(value) && value.length === length ? value : [];
}
