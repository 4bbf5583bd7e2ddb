// A stored message, made by hand since every upload and download passes here:
// version (1), flags (1), sender's hpk (32), length of the id (2, big-endian), id, data.
// A text that is base64, as most are, is kept as its bytes. Any other is kept as a JSON string,
// which holds even a lone surrogate and needs no work when it is read.
import { fromBase64 } from '../http/lines.js';

const VERSION = 1;
const AT = { flags: 1, from: 2, idLength: 34, id: 36 } as const;
const IS_FILE = 1;
const ID_IS_BYTES = 2;
const DATA_IS_BYTES = 4;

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

/** One item of a `download` or `fetch` reply, or nothing for a record of a later version. */
export function messageJson(record: Buffer, unixSeconds: number, token?: string): string | undefined {
  if (record[0] !== VERSION) return undefined;
  const flags = record.readUInt8(AT.flags);
  const dataAt = AT.id + record.readUInt16BE(AT.idLength);
  const text = (isBytes: number, start: number, end?: number): string =>
    isBytes ? `"${record.toString('base64', start, end)}"` : record.toString('utf8', start, end);
  const data = text(flags & DATA_IS_BYTES, dataAt);
  const nonce = text(flags & ID_IS_BYTES, AT.id, dataAt);
  const from = record.toString('base64', AT.from, AT.idLength);
  return `{"data":${data},"time":${unixSeconds},"from":"${from}","nonce":${nonce},"kind":"${flags & IS_FILE ? 'file' : 'message'}"${token ? `,"token":"${token}"` : ''}}`;
}
