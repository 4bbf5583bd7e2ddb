import fc from 'fast-check';
import { decodeJwt, encodeJwt } from './jwt.js';

const compact = (...parts) => parts.map((part) => Buffer.from(part).toString('base64url')).join('.');

it('nests the claims and the signature under the header', () => {
  expect(encodeJwt(compact('{"alg":"x"}', '{"exp": 1}', 'sig')).toString()).toBe(
    '\0\x0b{"alg":"x"}\0\x0a{"exp": 1}sig',
  );
});

it('gives back the very bytes that were signed', () => {
  fc.assert(
    fc.property(fc.string(), fc.uint8Array({ minLength: 1 }), (sub, signature) => {
      const jwt = compact('{ "alg": "ES256" }', JSON.stringify({ sub }, null, 2), signature);
      expect(decodeJwt(encodeJwt(jwt))).toBe(jwt);
    }),
    { seed: 1 },
  );
});

it('refuses what is no JWT, or is too large for a handshake', () => {
  expect(() => encodeJwt('a.b')).toThrow('three parts');
  expect(() => encodeJwt(compact('{}', '{}', Buffer.alloc(1400)))).toThrow('1404 bytes');
  expect(decodeJwt(Buffer.of(0, 9, 1))).toBeUndefined();
});
