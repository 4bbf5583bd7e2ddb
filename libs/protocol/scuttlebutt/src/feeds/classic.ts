// Classic messages. What ssb-validate accepts is the format, so its quirks are kept here, each with a note.
import { createHash } from 'node:crypto';
import { type Draft, type FeedTip, type MessageFault, nextSequence } from './chain.js';
import { KEY_DIGITS, feedId, isFeedId } from './ids.js';
import { SIGNATURE_BYTES, SIGNATURE_SUFFIX, signObject, verify } from './signatures.js';

/** The longest message, in UTF-16 units of the formatted JSON, signature included. */
const MAX_LENGTH = 8192;
const MAX_SEQUENCE = 2 ** 31 - 1;
const MIN_TYPE_LENGTH = 3;
const MAX_TYPE_LENGTH = 52;

/** The two orders that a message's fields may have. */
const FIELD_ORDERS = [
  ['previous', 'sequence', 'author', 'timestamp', 'hash', 'content', 'signature'],
  ['previous', 'author', 'sequence', 'timestamp', 'hash', 'content', 'signature'],
];
const DIGIT = '[A-Za-z0-9+/]';
const LAST_GROUP = `${DIGIT}[AQgw]==|${DIGIT}{2}[AEIMQUYcgkosw048]=`;
const BOXED = new RegExp(`^(?:${DIGIT}{4})*(?:${LAST_GROUP})?\\.box.*$`);
// 88 digits can hold 66 bytes, and those after the 64th are ignored.
const SIGNATURE = new RegExp(`^${DIGIT}{84}(?:${LAST_GROUP}|${DIGIT}{4})\\.sig\\.ed25519$`);
const SIGNATURE_DIGITS = 88;
/** The length of the end of a formatted message, from the comma before its signature. */
const SIGNATURE_FIELD_LENGTH = ',\n  "signature": ""\n}'.length + SIGNATURE_DIGITS + SIGNATURE_SUFFIX.length;

/** An object with a type, or the text of a box. */
export type ClassicContent = string | { readonly type: string; readonly [field: string]: unknown };

/** A message as it travels. The order of its fields is signed. */
export interface ClassicValue {
  /** Null or the id before, which may come wrapped in arrays. */
  readonly previous: unknown;
  readonly sequence: number;
  readonly author: string;
  /** Sure to be a number only in a feed's first message. */
  readonly timestamp: unknown;
  readonly hash: 'sha256';
  readonly content: ClassicContent;
  readonly signature: string;
}

export interface ClassicMessage extends FeedTip {
  readonly author: string;
  readonly value: ClassicValue;
}

/** Throws if the content would make the message invalid. */
export function createClassic({
  keys,
  previous,
  content,
  timestamp,
  hmacKey,
}: Draft<ClassicContent>): ClassicMessage {
  const fields = {
    previous: previous?.id ?? null,
    sequence: nextSequence(previous),
    author: feedId(keys.publicKey),
    timestamp: timestamp ?? Date.now(),
    hash: 'sha256',
    content,
  };
  const asReceived: unknown = JSON.parse(JSON.stringify(signObject(fields, keys, hmacKey)));
  const message = validateClassic(asReceived, previous, hmacKey);
  if (typeof message !== 'string') return message;
  throw new RangeError(
    `The message would be ${message}: it needs a box or a type of ${MIN_TYPE_LENGTH} to ${MAX_TYPE_LENGTH} characters, and at most ${MAX_LENGTH} characters in all`,
  );
}

/** Checks parsed JSON as the message that follows `previous`, which must be the tip of its author's feed. */
export function validateClassic(
  value: unknown,
  previous: FeedTip | undefined,
  hmacKey?: Buffer,
): ClassicMessage | MessageFault {
  if (!hasEnvelope(value)) return 'malformed';
  if (lengthLeft(value, 0, MAX_LENGTH) < 0) return 'oversized';
  const text = JSON.stringify(value, null, 2);
  if (text.length > MAX_LENGTH) return 'oversized';
  if (!isContent(value.content)) return 'malformed';
  if (value.sequence !== nextSequence(previous)) return 'out_of_order';
  if (!previous && typeof value.timestamp !== 'number') return 'malformed';
  if (!isSigned(value, text, hmacKey)) return 'forged';
  if (previous ? unwrapped(value.previous) !== previous.id : value.previous !== null) return 'forked';
  return { id: idOfText(text), sequence: value.sequence, author: value.author, value };
}

export function classicId(value: ClassicValue): string {
  return idOfText(JSON.stringify(value, null, 2));
}

/** The hash takes only the low byte of each UTF-16 unit, though the signature covers UTF-8. */
function idOfText(text: string): string {
  return `%${createHash('sha256').update(text, 'latin1').digest('base64')}.sha256`;
}

function hasEnvelope(value: unknown): value is ClassicValue {
  if (typeof value !== 'object' || value === null) return false;
  const names = Object.keys(value);
  if (
    !FIELD_ORDERS.some(
      (order) => order.length === names.length && order.every((name, i) => name === names[i]),
    )
  ) {
    return false;
  }
  const { sequence, author, hash, signature } = value as Record<string, unknown>;
  return (
    typeof sequence === 'number' &&
    Number.isInteger(sequence) &&
    sequence <= MAX_SEQUENCE &&
    isFeedId(author) &&
    hash === 'sha256' &&
    typeof signature === 'string' &&
    SIGNATURE.test(signature)
  );
}

function isContent(content: unknown): boolean {
  if (typeof content === 'string') return BOXED.test(content);
  const type = (content as { type?: unknown } | null | undefined)?.type;
  return typeof type === 'string' && type.length >= MIN_TYPE_LENGTH && type.length <= MAX_TYPE_LENGTH;
}

/** Subtracts the indentation alone from `budget`. Formatting deep nesting would turn kilobytes into many megabytes. */
function lengthLeft(value: unknown, depth: number, budget: number): number {
  budget -= 2 * depth;
  if (typeof value !== 'object' || value === null) return budget;
  for (const child of Object.values(value)) {
    if (budget < 0) break;
    budget = lengthLeft(child, depth + 1, budget);
  }
  return budget;
}

function isSigned({ author, signature }: ClassicValue, text: string, hmacKey: Buffer | undefined): boolean {
  // The signature is the last field and has a fixed length, so cutting it off spares a second formatting.
  const signed = Buffer.from(`${text.slice(0, -SIGNATURE_FIELD_LENGTH)}\n}`);
  const bytes = Buffer.from(signature.slice(0, SIGNATURE_DIGITS), 'base64').subarray(0, SIGNATURE_BYTES);
  return verify(bytes, signed, Buffer.from(author.slice(1, 1 + KEY_DIGITS), 'base64'), hmacKey);
}

/** Peers compare `previous` with `==`, to which an array of one item is that item. */
function unwrapped(value: unknown): unknown {
  return Array.isArray(value) && value.length === 1 ? unwrapped(value[0]) : value;
}
