// Binary field encodings: a type byte, a format byte, then the data. Integers, lists and dictionaries stay bencode's.
import { ssbUri } from '../ids.js';
import { SIGNATURE_SUFFIX } from '../signatures.js';
import type { Bencoded } from './bencode.js';

/** What Bendy Butt can carry. Numbers must be whole. */
export type FieldValue = null | boolean | number | string | Buffer | readonly FieldValue[] | BfeFields;
export interface BfeFields {
  readonly [name: string]: FieldValue | undefined;
}

/** Something that is bytes on the wire and text elsewhere, such as an id. */
interface TextForm {
  readonly tag: number;
  readonly prefix: string;
  readonly bytes: number | undefined;
  readonly toText: (data: Buffer) => string;
}

export const TAGS = {
  bendyButtFeed: 0x0003,
  bendyButtMessage: 0x0104,
  signature: 0x0400,
  text: 0x0600,
  boolean: 0x0601,
  nil: 0x0602,
  bytes: 0x0603,
} as const;

function affixed(tag: number, prefix: string, suffix: string, bytes?: number): TextForm {
  return { tag, prefix, bytes, toText: (data) => prefix + data.toString('base64') + suffix };
}

function uri(tag: number, kind: string, bytes = 32): TextForm {
  return { tag, prefix: `ssb:${kind}/`, bytes, toText: (data) => ssbUri(kind, data) };
}

/** Every kind of id, key and box that the encodings define, by tag. */
const TEXT_FORMS = [
  affixed(0x0000, '@', '.ed25519', 32),
  uri(0x0001, 'feed/gabbygrove-v1'),
  uri(0x0002, 'feed/bamboo'),
  uri(TAGS.bendyButtFeed, 'feed/bendybutt-v1'),
  uri(0x0004, 'feed/buttwoo-v1'),
  uri(0x0005, 'feed/indexed-v1'),
  affixed(0x0100, '%', '.sha256', 32),
  uri(0x0101, 'message/gabbygrove-v1'),
  affixed(0x0102, '%', '.cloaked', 32),
  uri(0x0103, 'message/bamboo', 64),
  uri(TAGS.bendyButtMessage, 'message/bendybutt-v1'),
  uri(0x0105, 'message/buttwoo-v1'),
  uri(0x0106, 'message/indexed-v1'),
  affixed(0x0200, '&', '.sha256', 32),
  uri(0x0300, 'encryption-key/box2-dm-dh'),
  uri(0x0301, 'encryption-key/box2-pobox-dh'),
  affixed(TAGS.signature, '', SIGNATURE_SUFFIX, 64),
  affixed(0x0500, '', '.box'),
  affixed(0x0501, '', '.box2'),
  uri(0x0700, 'identity/po-box'),
  uri(0x0701, 'identity/group'),
];

export function tagged(tag: number, data: Buffer = Buffer.alloc(0)): Buffer {
  return Buffer.concat([Buffer.of(tag >> 8, tag & 0xff), data]);
}

/** The data of a field that has this tag and this many bytes. */
export function untagged(field: Bencoded | undefined, tag: number, bytes: number): Buffer | undefined {
  const fits = Buffer.isBuffer(field) && field.length === 2 + bytes && field.readUInt16BE(0) === tag;
  return fits ? field.subarray(2) : undefined;
}

export function encodeField(value: FieldValue): Bencoded {
  if (value === null) return tagged(TAGS.nil);
  if (typeof value === 'boolean') return tagged(TAGS.boolean, Buffer.of(Number(value)));
  if (typeof value === 'string') return encodeText(value);
  if (Buffer.isBuffer(value)) return tagged(TAGS.bytes, value);
  if (Array.isArray(value)) return value.map(encodeField);
  if (typeof value === 'number') {
    if (Number.isSafeInteger(value)) return value;
    throw new RangeError(`Bendy Butt carries whole numbers only, not ${value}`);
  }
  const dictionary = new Map<string, Bencoded>();
  for (const [name, field] of Object.entries(value as BfeFields)) {
    if (field !== undefined) dictionary.set(name, encodeField(field));
  }
  return dictionary;
}

function encodeText(text: string): Buffer {
  for (const { tag, prefix, bytes, toText } of TEXT_FORMS) {
    if (!text.startsWith(prefix)) continue;
    const [digits = ''] = text.slice(prefix.length).split('.', 1);
    const data = Buffer.from(digits, 'base64');
    if (data.length === (bytes ?? data.length) && toText(data) === text) return tagged(tag, data);
  }
  return tagged(TAGS.text, Buffer.from(text));
}

/** Undefined if any part has a tag or a length that the encodings do not define. */
export function decodeField(field: Bencoded): FieldValue | undefined {
  if (typeof field === 'number') return field;
  if (Buffer.isBuffer(field)) {
    return field.length < 2 ? undefined : decodeData(field.readUInt16BE(0), field.subarray(2));
  }
  const values = [...field.values()].map(decodeField);
  if (!values.every((value) => value !== undefined)) return undefined;
  return Array.isArray(field)
    ? values
    : Object.fromEntries([...field.keys()].map((name, i) => [name, values[i]]));
}

function decodeData(tag: number, data: Buffer): FieldValue | undefined {
  if (tag === TAGS.text) return data.toString();
  if (tag === TAGS.bytes) return data;
  if (tag === TAGS.nil) return null;
  if (tag === TAGS.boolean) return data.length === 1 ? [false, true][data.readUInt8(0)] : undefined;
  return TEXT_FORMS.find(
    (known) => known.tag === tag && data.length === (known.bytes ?? data.length),
  )?.toText(data);
}
