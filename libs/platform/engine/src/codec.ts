// Binary layouts for frames and records: fields in order, big-endian. A reader ignores what follows the last
// field that it knows, so a later release can add fields at the end.
import type { Name } from '@waystation/crypto';
import { REPLICA_ID_BYTES, type ReplicaId } from './bus.js';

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
  const start = cursor.at;
  cursor.at += length;
  return start;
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

export const fixedText = (length: number, encoding: BufferEncoding): Field<string> => ({
  size: () => length,
  write: (value, target, at) => at + target.write(value, at, length, encoding),
  read: (cursor) => cursor.bytes.toString(encoding, advance(cursor, length), cursor.at),
});

/** Exactly `length` bytes. They share memory with what was read. */
export const fixedBytes = (length: number): Field<Buffer> => ({
  size: () => length,
  write(value, target, at) {
    // A shorter value would leave stale memory in the record.
    if (value.length !== length) throw new RangeError(`Expected ${length} bytes, not ${value.length}.`);
    return at + value.copy(target, at);
  },
  read: (cursor) => cursor.bytes.subarray(advance(cursor, length), cursor.at),
});

/** A field that is stored as another one. `fromStored` throws a RangeError for a value that it cannot take. */
export const mapped = <T, Stored>(
  field: Field<Stored>,
  toStored: (value: T) => Stored,
  fromStored: (stored: Stored) => T,
): Field<T> => ({
  size: (value) => field.size(toStored(value)),
  write: (value, target, at) => field.write(toStored(value), target, at),
  read: (cursor) => fromStored(field.read(cursor)),
});

export const name = text as Field<Name>;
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

/** All the bytes that are left. Like the three fields below, it must come last, and nothing can be added after it. */
export const remainingBytes: Field<Buffer> = {
  size: (value) => value.length,
  write: (value, target, at) => at + value.copy(target, at),
  read: (cursor) => cursor.bytes.subarray(advance(cursor, cursor.bytes.length - cursor.at)),
};

export const remainingText = (encoding: BufferEncoding): Field<string> => ({
  size: (value) => Buffer.byteLength(value, encoding),
  write: (value, target, at) => at + target.write(value, at, encoding),
  read: (cursor) => remainingBytes.read(cursor).toString(encoding),
});

/** Items up to the end, with no count. */
export const remainingItems = <T>(field: Field<T>): Field<readonly T[]> => ({
  size: (values) => values.reduce((sum, value) => sum + field.size(value), 0),
  write: (values, target, at) => values.reduce((next, value) => field.write(value, target, next), at),
  read(cursor) {
    const values: T[] = [];
    while (cursor.at < cursor.bytes.length) values.push(field.read(cursor));
    return values;
  },
});

/** JSON up to the end. `check` gives undefined for a value of another shape. */
export const remainingJson = <T>(check: (value: unknown) => T | undefined): Field<T> =>
  mapped(
    remainingText('utf8'),
    (value) => JSON.stringify(value),
    (json) => {
      const value = check(parseJson(json));
      if (value === undefined) throw new RangeError('Another shape.');
      return value;
    },
  );

function parseJson(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw new RangeError('Not JSON.');
  }
}

/** A last field that is absent where the bytes end before it. */
export const trailing = <T>(field: Field<T>): Field<T | undefined> => ({
  size: (value) => (value === undefined ? 0 : field.size(value)),
  write: (value, target, at) => (value === undefined ? at : field.write(value, target, at)),
  read: (cursor) => (cursor.at < cursor.bytes.length ? field.read(cursor) : undefined),
});

export function struct<T extends object>(fields: { [K in keyof T]-?: Field<T[K]> }): Field<Readonly<T>> {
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

export interface RecordCodec<T> {
  encode(value: T): Buffer;
  /** Undefined for no bytes, for another format version, and for bytes that do not fit the layout. */
  decode(record: Buffer | undefined): T | undefined;
}

/** A record or a bus message: its format version (1), then the layout. */
export function versioned<T>(formatVersion: number, layout: Field<T>): RecordCodec<T> {
  return {
    encode: (value) => encode([formatVersion], layout, value),
    decode: (record) => (record?.[0] === formatVersion ? decode(record, 1, layout) : undefined),
  };
}
