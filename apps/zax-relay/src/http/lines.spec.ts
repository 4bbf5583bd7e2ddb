import fc from 'fast-check';
import { fromBase64 } from './base64.js';
import { decodeLine, splitLines } from './lines.js';

const SEEDED = { seed: 1, numRuns: 300 };

test('lines are split at either line end, with or without a final one', () => {
  const lines = fc.array(fc.base64String({ minLength: 4 }), { minLength: 1, maxLength: 4 });
  const splitsBack = (texts, end, final) =>
    expect(splitLines(Buffer.from(texts.join(end) + final)).map(String)).toEqual(texts);
  fc.assert(
    fc.property(lines, fc.constantFrom('\n', '\r\n'), fc.constantFrom('', '\n', '\r\n'), splitsBack),
    SEEDED,
  );
});

test('a body of line ends gives only a few lines', () => {
  expect(splitLines(Buffer.alloc(1e6, '\n'))).toHaveLength(5);
});

test('only standard padded base64 is decoded', () => {
  const decodesBack = (bytes) =>
    expect(fromBase64(Buffer.from(bytes).toString('base64'))).toEqual(Buffer.from(bytes));
  fc.assert(fc.property(fc.uint8Array(), decodesBack), SEEDED);
  for (const text of ['-_-_', 'AA', 'AB==', 'AA AA', 'AA==AA==', 'ŁAAA']) {
    expect(fromBase64(text)).toBeUndefined();
  }
});

test('a long line decodes whole, and is refused for a fault in any part of it', () => {
  const bytes = Buffer.from(Array.from({ length: 100_000 }, (_, i) => (i * 31) % 251));
  const text = bytes.toString('base64');
  expect(decodeLine(Buffer.from(text)).equals(bytes)).toBe(true);
  for (const [at, fault] of [
    [5, '!'],
    [32_764, 'AA=='],
    [32_768, '-'],
    [70_000, ' '],
  ]) {
    expect(() => decodeLine(Buffer.from(text.slice(0, at) + fault + text.slice(at + fault.length)))).toThrow(
      'malformed',
    );
  }
});
