import fc from 'fast-check';
import { decodeInPlace, fromBase64, writeBase64 } from './base64.js';

const SEEDED = { seed: 1, numRuns: 3000 };
const bytes = fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array));

test('any part of any bytes is written as Node would', () => {
  const isWritten = (source, cut) => {
    const [target, start] = [Buffer.alloc(500, '!'), Math.min(cut, source.length)];
    const end = writeBase64(target, 1, source, start);
    expect(target.toString('latin1', 0, end + 1)).toBe(`!${source.toString('base64', start)}!`);
  };
  fc.assert(fc.property(bytes, fc.nat(5), isWritten), SEEDED);
});

test('a text with any one byte changed decodes only if it encodes back to itself', () => {
  const character = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('=-_ \nAB')));
  const isStrict = (source, fromEnd, changed) => {
    const text = Buffer.from(source.toString('base64'));
    text[text.length - 1 - fromEnd] = changed;
    const expected = fromBase64(text.toString('latin1'));
    expect(decodeInPlace(text)).toEqual(expected);
  };
  fc.assert(fc.property(bytes, fc.oneof(fc.nat(8), fc.nat(400)), character, isStrict), SEEDED);
});
