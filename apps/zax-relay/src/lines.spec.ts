import fc from 'fast-check';
import { fromBase64, splitLines } from './lines.js';

const SEEDED = { seed: 1, numRuns: 300 };

test('lines are split at either line end, with or without a final one', () => {
  const lines = fc.array(fc.base64String({ minLength: 4 }), { minLength: 1, maxLength: 4 });
  const splitsBack = (texts, end, final) =>
    expect(splitLines(Buffer.from(texts.join(end) + final))).toEqual(texts);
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
  for (const text of ['-_-_', 'AA', 'AB==', 'AA AA', 'AA==AA==', 'ŁAAA'])
    expect(fromBase64(text)).toBeUndefined();
});
