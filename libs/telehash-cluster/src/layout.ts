// Binary layouts for frames and records: fields in order, big-endian. A reader ignores what follows the last
// field that it knows, so a later release can add fields at the end.
import type { Name } from '@waystation/crypto';
import { REPLICA_ID_BYTES, type ReplicaId } from '@waystation/engine';
import { TOKEN_BYTES, type Token } from '@waystation/telehash';

export interface Cursor {
  readonly bytes: Buffer;
  at: number;
}

export interface Field<T> {
  size(value: T): number;
  /** Gives the offset after the value. */
  write(value: T, target: Buffer, at: number): number;
  /** Throws a RangeError for bytes that are cut short or out of range. */
  read(cursor: Cursor): T;
}

export type ValueOf<F> = F extends Field<infer T> ? T : never;

/** Moves the cursor past `length` bytes, and gives where they start. */
function advance(cursor: Cursor, length: number): number {
  if (cursor.at + length > cursor.bytes.length) throw new RangeError('Cut short.');
  return (cursor.at += length) - length;
}

export const uint = (length: number): Field<number> => ({
  size: () => length,
  write: (value, target, at) => target.writeUIntBE(value, at, length),
  read: (cursor) => cursor.bytes.readUIntBE(advance(cursor, length), length),
});

const uint8 = uint(1);
const uint32 = uint(4);

export const float: Field<number> = {
  size: () => 8,
  write: (value, target, at) => target.writeDoubleBE(value, at),
  read: (cursor) => cursor.bytes.readDoubleBE(advance(cursor, 8)),
};

/** One byte: the place of the value in this list, which may only grow at its end. */
export const oneOf = <const T>(...values: T[]): Field<T> => ({
  size: () => 1,
  write: (value, target, at) => target.writeUInt8(values.indexOf(value), at),
  read(cursor) {
    const value = values[uint8.read(cursor)];
    if (value === undefined) throw new RangeError('Unknown value.');
    return value;
  },
});

export const flag = oneOf(false, true);

/** Four bytes of length, then the bytes. They share memory with what was read. */
export const bytes: Field<Buffer> = {
  size: (value) => 4 + value.length,
  write(value, target, at) {
    target.set(value, uint32.write(value.length, target, at));
    return at + 4 + value.length;
  },
  read: (cursor) => cursor.bytes.subarray(advance(cursor, uint32.read(cursor)), cursor.at),
};

/** One byte of length, then latin1. */
export const text: Field<string> = {
  size: (value) => 1 + value.length,
  write: (value, target, at) => target.writeUInt8(value.length, at) + target.write(value, at + 1, 'latin1'),
  read: (cursor) => cursor.bytes.toString('latin1', advance(cursor, uint8.read(cursor)), cursor.at),
};

const fixedText = (length: number, encoding: BufferEncoding): Field<string> => ({
  size: () => length,
  write: (value, target, at) => at + target.write(value, at, length, encoding),
  read: (cursor) => cursor.bytes.toString(encoding, advance(cursor, length), cursor.at),
});

export const name = text as Field<Name>;
export const token = fixedText(TOKEN_BYTES, 'latin1') as Field<Token>;
export const replica: Field<ReplicaId> = fixedText(REPLICA_ID_BYTES, 'hex');

export const optional = <T>(field: Field<T>): Field<T | undefined> => ({
  size: (value) => 1 + (value === undefined ? 0 : field.size(value)),
  write(value, target, at) {
    const next = flag.write(value !== undefined, target, at);
    return value === undefined ? next : field.write(value, target, next);
  },
  read: (cursor) => (flag.read(cursor) ? field.read(cursor) : undefined),
});

/** One byte of count, then the items. */
export const list = <T>(field: Field<T>): Field<T[]> => ({
  size: (values) => values.reduce((sum, value) => sum + field.size(value), 1),
  write: (values, target, at) =>
    values.reduce((next, value) => field.write(value, target, next), uint8.write(values.length, target, at)),
  read: (cursor) => Array.from({ length: uint8.read(cursor) }, () => field.read(cursor)),
});

export function struct<T extends object>(fields: { [K in keyof T]: Field<T[K]> }): Field<Readonly<T>> {
  const members = (Object.keys(fields) as (keyof T)[]).map((key) => ({ key, field: fields[key] }));
  return {
    size(value) {
      let size = 0;
      for (const { key, field } of members) size += field.size(value[key]);
      return size;
    },
    write(value, target, at) {
      for (const { key, field } of members) at = field.write(value[key], target, at);
      return at;
    },
    read(cursor) {
      const value = {} as T;
      for (const { key, field } of members) value[key] = field.read(cursor);
      return value;
    },
  };
}

/** Writes the value after the given header bytes. */
export function encode<T>(header: readonly number[], field: Field<T>, value: T): Buffer {
  const target = Buffer.allocUnsafe(header.length + field.size(value));
  target.set(header);
  field.write(value, target, header.length);
  return target;
}

export function decode<T>(source: Buffer, at: number, field: Field<T>): T | undefined {
  try {
    return field.read({ bytes: source, at });
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
