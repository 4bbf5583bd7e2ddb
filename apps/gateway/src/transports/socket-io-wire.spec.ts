import fc from 'fast-check';
import stock from '../../../../test/peers/telehash-v3/node_modules/engine.io-parser';
import { decodeEvent, decodePayload, encodeEvent, encodePayload } from './socket-io-wire.js';

const SEEDED = { seed: 1, numRuns: 200 };
const packets = fc.array(
  fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  { minLength: 1, maxLength: 5 },
);

test('any packets that the stock encoder puts in a body, as text or as bytes, come out the same', () => {
  const survive = (wires, asBytes) => {
    let body;
    stock.encodePayload(
      wires.map((wire) => ({ type: 'message', data: encodeEvent(wire).slice(1) })),
      asBytes,
      (encoded) => (body = Buffer.from(encoded)),
    );
    expect(decodePayload(body).map((frame) => decodeEvent(frame).wire)).toEqual(wires);
  };
  fc.assert(fc.property(packets, fc.boolean(), survive), SEEDED);
});

test('any packets that we put in a body come out of the stock decoder the same', () => {
  const survive = (wires) => {
    const decoded = [];
    stock.decodePayload(
      encodePayload(wires.map(encodeEvent)),
      ({ data }) => void decoded.push(Buffer.from(JSON.parse(data.slice(1))[1], 'latin1')),
    );
    expect(decoded).toEqual(wires);
  };
  fc.assert(fc.property(packets, survive), SEEDED);
});

test('junk is refused or read within its own length', () => {
  const junk = fc.array(fc.constantFrom(0, 1, 9, 255, 0x30, 0x32, 0x34, 0x3a, 0x5b, 0x5d));
  const bounded = (bytes, text) => {
    expect((decodePayload(Buffer.from(bytes)) ?? []).join('').length).toBeLessThanOrEqual(bytes.length);
    expect(decodeEvent(`42${text}`)).toBeUndefined();
  };
  fc.assert(fc.property(junk, fc.oneof(fc.string(), fc.json()), bounded), SEEDED);
});
