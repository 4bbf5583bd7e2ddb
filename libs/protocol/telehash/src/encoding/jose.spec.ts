import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { CompactEncrypt, CompactSign, compactDecrypt, compactVerify } from 'jose';
import { SEEDED } from '../vectors.fixture.js';
import { jweToPacket, jwsToPacket, packetToJwe, packetToJws } from './jose.js';
import { encodeJwt } from './jwt.js';
import { decodePacket } from './lob.js';

const key = randomBytes(32);
const payload = Buffer.from('not JSON at all');

it('a JWS still verifies after being a packet, which is laid out as a JWT is', async () => {
  const jws = await new CompactSign(payload).setProtectedHeader({ alg: 'HS256' }).sign(key);
  expect(jwsToPacket(jws)).toEqual(encodeJwt(jws));
  const verified = await compactVerify(packetToJws(jwsToPacket(jws)), key);
  expect(payload.equals(verified.payload)).toBe(true);
});

it.each(['dir', 'A256KW'])('a JWE with %s still decrypts after being a packet', async (alg) => {
  const jwe = await new CompactEncrypt(payload).setProtectedHeader({ alg, enc: 'A256GCM' }).encrypt(key);
  const packet = jweToPacket(jwe);
  expect(decodePacket(decodePacket(packet).body).json.iv).toBe(jwe.split('.')[2]);
  expect(payload.equals((await compactDecrypt(packetToJwe(packet), key)).plaintext)).toBe(true);
});

it('any parts come back the same, and a packet that is cut anywhere never throws', () => {
  const part = fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64url'));
  const property = fc.property(fc.array(part, { minLength: 5, maxLength: 5 }), fc.nat(120), (parts, cut) => {
    const jws = parts.slice(2).join('.');
    const jwe = parts.join('.');
    expect([packetToJws(jwsToPacket(jws)), packetToJwe(jweToPacket(jwe))]).toEqual([jws, jwe]);
    for (const read of [packetToJws, packetToJwe]) read(jweToPacket(jwe).subarray(0, cut));
  });
  fc.assert(property, SEEDED);
});

it.each(['AA.AA', 'AA.A+.AA', 'AA.AB.AA'])('%s is not a JWS', (text) => {
  expect(() => jwsToPacket(text)).toThrow('3 parts of base64url');
});
