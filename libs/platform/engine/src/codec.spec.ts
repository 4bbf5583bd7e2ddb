import fc from 'fast-check';
import {
  fixedBytes,
  flag,
  remainingItems,
  remainingJson,
  remainingText,
  struct,
  trailing,
  uint,
  versioned,
} from './codec.js';

const record = versioned(1, struct({ done: flag, at: uint(2), key: fixedBytes(2), more: trailing(uint(1)) }));
const hex = (text) => Buffer.from(text, 'hex');

test.each([
  [{ done: true, at: 258, key: hex('aabb'), more: undefined }, '01010102aabb'],
  [{ done: false, at: 1, key: hex('aabb'), more: 7 }, '01000001aabb07'],
])('a record is its format version, then its fields in order', (value, bytes) => {
  expect(record.encode(value).toString('hex')).toBe(bytes);
  expect(record.decode(hex(bytes))).toEqual(value);
});

test.each([undefined, '', '02010102aabb', '01010102aa', '01020102aabb'])('%j is not a record', (bytes) => {
  expect(record.decode(bytes === undefined ? undefined : hex(bytes))).toBeUndefined();
});

test('a value of the wrong length is refused, and never padded with stale memory', () => {
  expect(() => record.encode({ done: true, at: 0, key: hex('aa') })).toThrow('Expected 2 bytes, not 1.');
});

test('the last field may take the rest as items, text or JSON', () => {
  const items = versioned(1, remainingItems(uint(2)));
  const json = versioned(
    1,
    remainingJson((value) => (Array.isArray(value) ? value : undefined)),
  );
  expect(items.encode([1, 2])).toEqual(hex('0100010002'));
  expect(items.decode(hex('0100010002'))).toEqual([1, 2]);
  expect(versioned(1, remainingText('utf8')).encode('é')).toEqual(hex('01c3a9'));
  expect(json.decode(json.encode(['é']))).toEqual(['é']);
  expect(json.decode(Buffer.from('\x01{}'))).toBeUndefined();
  expect(json.decode(Buffer.from('\x01['))).toBeUndefined();
});

test('any bytes are either no record, or one that encodes to their start', () => {
  const check = (tail) => {
    const bytes = Buffer.from([1, ...tail]);
    const value = record.decode(bytes);
    if (!value) return true;
    const again = record.encode(value);
    return again.equals(bytes.subarray(0, again.length));
  };
  fc.assert(fc.property(fc.uint8Array({ max: 3, maxLength: 9 }), check), { seed: 1, numRuns: 500 });
});
