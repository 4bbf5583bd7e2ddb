// A file is a mailbox of its own. The entry at label 0 is its header, and part n is at label n + 1.
import { type EntryId, LABEL_BYTES, SENDER_BYTES } from '@waystation/engine';
import { type ValueOf, fixedBytes, flag, struct, uint, versioned } from '@waystation/engine/codec';
import { TOKEN_BYTES } from '@waystation/zax';

const FORMAT_VERSION = 1;

const header = struct({
  /** Whether the chunk marked as the last has been stored. */
  sawLast: flag,
  /** As the sender declared it. */
  size: uint(6),
  /** In Unix ms. */
  expiresAt: uint(6),
  from: fixedBytes(TOKEN_BYTES),
  to: fixedBytes(TOKEN_BYTES),
});

export type FileHeader = ValueOf<typeof header>;
export const headerRecord = versioned(FORMAT_VERSION, header);

/** A chunk is: version (1), length of the nonce (2), the nonce as text, the bytes. Made by hand, to spare a copy. */
const NONCE_AT = 3;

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

export function encodeChunk({ nonce, bytes }: Chunk): Buffer[] {
  const text = Buffer.from(nonce);
  return [Buffer.of(FORMAT_VERSION, text.length >> 8, text.length), text, bytes];
}

export function decodeChunk(record: Buffer | undefined): Chunk | undefined {
  if (record?.[0] !== FORMAT_VERSION) return undefined;
  const bytesAt = NONCE_AT + record.readUInt16BE(1);
  return { nonce: record.toString('utf8', NONCE_AT, bytesAt), bytes: record.subarray(bytesAt) };
}
