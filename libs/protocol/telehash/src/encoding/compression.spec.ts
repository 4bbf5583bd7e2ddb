import { deflateRawSync } from 'node:zlib';
import fc from 'fast-check';
import { SEEDED } from '../vectors.fixture.js';
import { CODECS, MAX_EXPANDED_BYTES, codecOf } from './compression.js';
import { decodePacket, encodePacket } from './lob.js';

it.each([
  [{ c: 1, type: 'open' }, '01646f70656e'],
  [{ c: 2, seq: 22, ack: 20, miss: [1, 2, 20] }, '02168414010214'],
])('CBOR gives the bytes that the protocol shows for %j', (json, hex) => {
  expect(CODECS.cbor.compress(encodePacket(json)).toString('hex')).toBe(hex);
  expect(decodePacket(CODECS.cbor.expand(Buffer.from(hex, 'hex'))).json).toEqual(json);
});

describe.each(Object.entries(CODECS))('%s', (_name, codec) => {
  it('gives back any channel packet', () => {
    const name = fc.oneof(fc.constantFrom('type', 'seq', 'ack', 'miss', 'end', '__proto__'), fc.string());
    const value = fc.oneof(
      fc.nat(),
      fc.array(fc.nat()),
      fc.constant('\ud800'),
      fc.jsonValue({ maxDepth: 1 }),
    );
    const property = fc.property(fc.dictionary(name, value), fc.nat(), fc.uint8Array(), (json, c, body) => {
      const inner = encodePacket({ ...json, c }, Buffer.from(body));
      const [sent, got] = [inner, codec.expand(codec.compress(inner))].map(decodePacket);
      expect([got.json, got.body]).toEqual([sent.json, sent.body]);
    });
    fc.assert(property, SEEDED);
  });

  it('gives nothing or a bounded packet for damaged bytes', () => {
    const good = codec.compress(encodePacket({ c: 1, seq: 2, ack: 1, a: 'b', end: true }, Buffer.alloc(9)));
    const property = fc.property(fc.nat(good.length), fc.uint8Array(), (at, junk) => {
      const expanded = codec.expand(Buffer.concat([good.subarray(0, at), junk]));
      expect(expanded?.length ?? 0).toBeLessThanOrEqual(MAX_EXPANDED_BYTES);
    });
    fc.assert(property, SEEDED);
  });
});

it('bytes that grow too much, nest without end or claim a huge length are refused', () => {
  expect(CODECS.deflate.expand(deflateRawSync(Buffer.alloc(1_000_000)))).toBeUndefined();
  expect(CODECS.cbor.expand(Buffer.alloc(4000, 0x81))).toBeUndefined();
  expect(CODECS.cbor.expand(Buffer.from('019affffffff', 'hex'))).toBeUndefined();
});

it('only 1 and 2 name a codec', () => {
  expect([0, 1, 2, 3, '1'].map(codecOf)).toEqual([
    undefined,
    CODECS.cbor,
    CODECS.deflate,
    undefined,
    undefined,
  ]);
});
