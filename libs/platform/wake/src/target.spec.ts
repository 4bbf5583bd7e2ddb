import { createECDH } from 'node:crypto';
import fc from 'fast-check';
import { parseTarget, targetRecord } from './target.js';

const RUNS = { seed: 1, numRuns: 200 };
const address = fc.stringMatching(/^[!-~]{1,80}$/);
const keys = { p256dh: createECDH('prime256v1').generateKeys('base64url'), auth: 'A'.repeat(22) };
const target = fc.oneof(
  address.map((token) => ({ method: 'webhook', token })),
  address.map((endpoint) => ({ method: 'webpush', endpoint })),
  address.map((endpoint) => ({ method: 'webpush', endpoint, keys })),
);

test('a target is stored and read back without any field that is not its own', () => {
  fc.assert(
    fc.property(target, fc.jsonValue(), (valid, extra) => {
      expect(targetRecord.decode(targetRecord.encode(parseTarget({ ...valid, extra })))).toEqual(valid);
    }),
    RUNS,
  );
});

test('an address with a space, a control or a character beyond ASCII is refused', () => {
  const stray = fc.oneof(fc.integer({ min: 0, max: 0x20 }), fc.integer({ min: 0x7f, max: 0xffff }));
  fc.assert(
    fc.property(target, address, stray, (valid, start, code) => {
      const text = start + String.fromCharCode(code);
      expect(parseTarget({ ...valid, token: text, endpoint: text })).toBeUndefined();
    }),
    RUNS,
  );
});

test('other values are refused, in place of a target or of its keys', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      expect(parseTarget(value)).toBeUndefined();
      expect(parseTarget({ method: 'webpush', endpoint: 'x', keys: value })).toBeUndefined();
    }),
    RUNS,
  );
});
