import nacl from 'tweetnacl';
import { boxKey, boxKeyPair, boxPublicKey, openSecretbox, randomBytes, secretbox } from './index.js';

const plain = (buffer) => new Uint8Array(buffer);

test('a box key is the one that TweetNaCl computes', () => {
  for (let i = 0; i < 20; i++) {
    const alice = boxKeyPair();
    const bob = boxKeyPair();
    const expected = nacl.box.before(plain(alice.publicKey), plain(bob.secretKey));
    expect(boxKey(bob.publicKey, alice.secretKey)).toEqual(Buffer.from(expected));
    expect(boxPublicKey(alice.secretKey)).toEqual(alice.publicKey);
  }
});

test('a public key of low order or of the wrong length gives no box key', () => {
  expect(boxKey(Buffer.alloc(32), boxKeyPair().secretKey)).toBeUndefined();
  expect(boxKey(randomBytes(31), boxKeyPair().secretKey)).toBeUndefined();
});

test('a secretbox opens only whole and unchanged', () => {
  const message = randomBytes(500);
  const nonce = randomBytes(24);
  const key = randomBytes(32);
  const box = secretbox(message, nonce, key);
  expect(box).toEqual(Buffer.from(nacl.secretbox(plain(message), plain(nonce), plain(key))));
  expect(openSecretbox(box, nonce, key)).toEqual(message);
  expect(openSecretbox(box.subarray(0, 10), nonce, key)).toBeUndefined();
  box[20] ^= 1;
  expect(openSecretbox(box, nonce, key)).toBeUndefined();
});

test('random bytes do not repeat when the pool is refilled', () => {
  const values = Array.from({ length: 2000 }, () => randomBytes(24).toString('hex'));
  expect(new Set(values).size).toBe(values.length);
});
