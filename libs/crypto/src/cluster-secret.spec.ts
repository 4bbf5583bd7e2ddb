import { ClusterSecret, nameFromBytes, nameToBytes, randomBytes } from './index.js';

const secret = new ClusterSecret(Buffer.alloc(32, 7));
const other = new ClusterSecret(randomBytes(32));

test('a name depends on the secret, the purpose and where its parts divide', () => {
  const names = [
    secret.name('a', 'bc'),
    secret.name('ab', 'c'),
    secret.name('a', 'b', 'c'),
    other.name('a', 'bc'),
  ];
  expect(new Set(names).size).toBe(4);
  expect(secret.name('a', Buffer.from('bc'))).toBe(names[0]);
  expect(nameFromBytes(nameToBytes(names[0]))).toBe(names[0]);
});

test('a sealed record opens only unchanged, in its place and under its secret', () => {
  const sealed = secret.seal(Buffer.from('record'), 'here');
  expect(sealed.includes('record')).toBe(false);
  expect(secret.open(sealed, 'here').toString()).toBe('record');
  expect(secret.open(sealed, 'there')).toBeUndefined();
  expect(other.open(sealed, 'here')).toBeUndefined();
  expect(secret.open(sealed.subarray(0, 30), 'here')).toBeUndefined();
  for (let i = 0; i < sealed.length; i++) {
    const changed = Buffer.from(sealed);
    changed[i] ^= 1;
    expect(secret.open(changed, 'here')).toBeUndefined();
  }
});

test('masking twice gives the bytes back', () => {
  const bytes = randomBytes(21);
  const masked = secret.mask(bytes, 'note', 'once');
  expect(masked).not.toEqual(bytes);
  expect(secret.mask(masked, 'note', 'once')).toEqual(bytes);
  expect(() => secret.mask(randomBytes(33), 'note')).toThrow(RangeError);
});
