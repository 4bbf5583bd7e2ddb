import fc from 'fast-check';
import { encodeMessage, messageJson } from './message-record.js';

const from = Buffer.alloc(32, 9);

test('any id and data come back exactly as they were sent, lone surrogates too', () => {
  const codeUnits = fc.array(fc.nat(0xffff)).map((units) => String.fromCharCode(...units));
  const text = fc.oneof(fc.base64String(), fc.string(), codeUnits, fc.constant('\udc00'));
  const survives = (id, data, kind, micros) => {
    const sent = Buffer.from(messageJson(encodeMessage(from, { kind, id, data }), micros)).toString();
    expect(JSON.parse(sent)).toEqual({
      data,
      time: micros / 1e6,
      from: from.toString('base64'),
      nonce: id,
      kind,
    });
  };
  fc.assert(
    fc.property(
      text,
      text,
      fc.constantFrom('message', 'file'),
      fc.integer({ min: 0, max: 2 ** 52 }),
      survives,
    ),
    { seed: 1, numRuns: 500 },
  );
});
