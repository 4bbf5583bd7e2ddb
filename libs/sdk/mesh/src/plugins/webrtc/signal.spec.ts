import fc from 'fast-check';
import { SEEDED } from '../../../../../protocol/telehash/src/vectors.fixture.js';
import { readSignal } from './signal.js';

test('a signal is read only when its fields are text, and loses any others', () => {
  const field = fc.oneof(fc.string(), fc.jsonValue());
  const isText = (...values) => values.every((value) => typeof value === 'string');
  fc.assert(
    fc.property(field, field, (first, second) => {
      const offer = { type: 'offer', sdp: first };
      const candidate = { candidate: { candidate: first, sdpMid: second } };
      expect(readSignal({ ...offer, second })).toEqual(isText(first) ? offer : undefined);
      expect(readSignal(candidate)).toEqual(isText(first, second) ? candidate : undefined);
      expect(readSignal(first)).toBeUndefined();
    }),
    SEEDED,
  );
});
