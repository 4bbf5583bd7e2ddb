// A file is a mailbox of its own. The entry at label 0 is its header, and part n is at label n + 1.
//
//   header   version (1), last chunk seen (1), declared size (6), expiry in Unix ms (6), sender (32), recipient (32)
//   chunk    version (1), length of the nonce (2), the nonce as text, the bytes
import { type EntryId, LABEL_BYTES, SENDER_BYTES } from '@waystation/engine';

const VERSION = 1;
const AT = { sawLast: 1, size: 2, expiry: 8, from: 14, to: 46, end: 78 } as const;
const NONCE_AT = 3;

export interface FileHeader {
  readonly sawLast: boolean;
  readonly size: number;
  readonly expiresAt: number;
  readonly from: Buffer;
  readonly to: Buffer;
}

export interface Chunk {
  readonly nonce: string;
  readonly bytes: Buffer;
}

function idAt(position: number): EntryId {
  const label = Buffer.alloc(LABEL_BYTES);
  label.writeUInt32BE(position, LABEL_BYTES - 4);
  return { label, sender: Buffer.alloc(SENDER_BYTES) };
}

export const HEADER_ID = idAt(0);
export const idOfPart = (part: number): EntryId => idAt(part + 1);

/** The highest part plus one. */
export const partsUpTo = (highestLabel: Buffer | undefined): number =>
  highestLabel?.readUInt32BE(LABEL_BYTES - 4) ?? 0;

export function encodeHeader({ sawLast, size, expiresAt, from, to }: FileHeader): Buffer {
  const record = Buffer.alloc(AT.end, VERSION);
  record[AT.sawLast] = Number(sawLast);
  record.writeUIntBE(size, AT.size, AT.expiry - AT.size);
  record.writeUIntBE(expiresAt, AT.expiry, AT.from - AT.expiry);
  record.set(from, AT.from);
  record.set(to, AT.to);
  return record;
}

export function decodeHeader(record: Buffer | undefined): FileHeader | undefined {
  if (record?.[0] !== VERSION) return undefined;
  return {
    sawLast: record[AT.sawLast] === 1,
    size: record.readUIntBE(AT.size, AT.expiry - AT.size),
    expiresAt: record.readUIntBE(AT.expiry, AT.from - AT.expiry),
    from: record.subarray(AT.from, AT.to),
    to: record.subarray(AT.to, AT.end),
  };
}

export function encodeChunk({ nonce, bytes }: Chunk): Buffer[] {
  const text = Buffer.from(nonce);
  return [Buffer.of(VERSION, text.length >> 8, text.length), text, bytes];
}

export function decodeChunk(record: Buffer | undefined): Chunk | undefined {
  if (record?.[0] !== VERSION) return undefined;
  const bytesAt = NONCE_AT + record.readUInt16BE(1);
  return { nonce: record.toString('utf8', NONCE_AT, bytesAt), bytes: record.subarray(bytesAt) };
}
