// A stored message, made by hand since every upload and download passes here:
// version (1), flags (1), sender's hpk (32), length of the id (2, big-endian), id, data.
// A text that is base64, as most are, is kept as its bytes. Any other is kept as a JSON string,
// which holds even a lone surrogate and needs no work when it is read.
import { base64Length, fromBase64, writeAscii, writeBase64 } from '../http/base64.js';

const VERSION = 1;
const AT = { flags: 1, from: 2, idLength: 34, id: 36 } as const;
const IS_FILE = 1;
const ID_IS_BYTES = 2;
const DATA_IS_BYTES = 4;
/** What an item of a reply takes beside its record's base64: names, the time, a token, padding and a comma. */
const MOST_ITEM_OVERHEAD_BYTES = 160;
const DECIMALS = 6;
const MICROS_PER_SECOND = 10 ** DECIMALS;
const DIGIT_ZERO = 0x30;

export interface Message {
  readonly kind: 'message' | 'file';
  /** The sender's choice. Replies call it the nonce. */
  readonly id: string;
  readonly data: string;
}

export function encodeMessage(from: Buffer, message: Message): Buffer {
  const idBytes = fromBase64(message.id);
  const dataBytes = fromBase64(message.data);
  const id = idBytes ?? Buffer.from(JSON.stringify(message.id));
  const data = dataBytes ?? Buffer.from(JSON.stringify(message.data));
  const record = Buffer.allocUnsafe(AT.id + id.length + data.length);
  record[0] = VERSION;
  record[AT.flags] =
    (message.kind === 'file' ? IS_FILE : 0) | (idBytes ? ID_IS_BYTES : 0) | (dataBytes ? DATA_IS_BYTES : 0);
  record.set(from, AT.from);
  record.writeUInt16BE(id.length, AT.idLength);
  record.set(id, AT.id);
  record.set(data, AT.id + id.length);
  return record;
}

export function senderOfMessage(record: Buffer): Buffer | undefined {
  return record[0] === VERSION ? record.subarray(AT.from, AT.idLength) : undefined;
}

/** Whether this release can read it. */
export const isKnownMessage = (record: Buffer): boolean => record[0] === VERSION;

export const mostJsonBytesOf = (record: Buffer): number =>
  base64Length(record.length) + MOST_ITEM_OVERHEAD_BYTES;

/** Writes one item of a `download` or `fetch` reply, and gives the offset after it. */
export function writeMessageJson(
  target: Buffer,
  at: number,
  record: Buffer,
  unixMicros: number,
  token?: string,
): number {
  const flags = record.readUInt8(AT.flags);
  const dataAt = AT.id + record.readUInt16BE(AT.idLength);
  at = writeAscii(target, at, '{"data":');
  at = writeText(target, at, flags & DATA_IS_BYTES, record, dataAt, record.length);
  at = writeAscii(target, at, ',"time":');
  at = writeSeconds(target, at, unixMicros);
  at = writeAscii(target, at, ',"from":"');
  at = writeBase64(target, at, record, AT.from, AT.idLength);
  at = writeAscii(target, at, '","nonce":');
  at = writeText(target, at, flags & ID_IS_BYTES, record, AT.id, dataAt);
  at = writeAscii(target, at, flags & IS_FILE ? ',"kind":"file"' : ',"kind":"message"');
  return writeAscii(target, at, token ? `,"token":"${token}"}` : '}');
}

function writeText(
  target: Buffer,
  at: number,
  isBytes: number,
  record: Buffer,
  start: number,
  end: number,
): number {
  if (!isBytes) return at + record.copy(target, at, start, end);
  return writeAscii(target, writeBase64(target, writeAscii(target, at, '"'), record, start, end), '"');
}

/** With six decimals, from two whole numbers. Printing a fraction costs more than the rest of the item. */
function writeSeconds(target: Buffer, at: number, micros: number): number {
  const fraction = micros % MICROS_PER_SECOND;
  const point = writeAscii(target, at, String((micros - fraction) / MICROS_PER_SECOND));
  for (let i = DECIMALS, rest = fraction | 0; i > 0; i--, rest = (rest / 10) | 0) {
    target[point + i] = DIGIT_ZERO + (rest % 10);
  }
  return writeAscii(target, point, '.') + DECIMALS;
}

/** The same item as text, or nothing for a record of a later version. */
export function messageJson(record: Buffer, unixMicros: number): string | undefined {
  if (!isKnownMessage(record)) return undefined;
  const json = Buffer.allocUnsafe(mostJsonBytesOf(record));
  return json.toString('utf8', 0, writeMessageJson(json, 0, record, unixMicros));
}
