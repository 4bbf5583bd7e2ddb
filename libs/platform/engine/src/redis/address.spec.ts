import fc from 'fast-check';
import { parseRedisUrl } from './address.js';

test.each([
  ['redis://cache', { kind: 'standalone', tls: false, nodes: [{ host: 'cache', port: 6379 }], db: 0 }],
  [
    'rediss://me:p%40ss:w@[::1]:7000/3',
    { tls: true, username: 'me', password: 'p@ss:w', nodes: [{ host: '::1', port: 7000 }], db: 3 },
  ],
  [
    'redis+cluster://:pw@a:1,b:2',
    {
      kind: 'cluster',
      username: undefined,
      password: 'pw',
      nodes: [
        { host: 'a', port: 1 },
        { host: 'b', port: 2 },
      ],
    },
  ],
  ['redis+sentinel://a/mail', { kind: 'sentinel', primary: 'mail', nodes: [{ host: 'a', port: 26379 }] }],
])('%s is understood', (url, expected) => expect(parseRedisUrl(url)).toMatchObject(expected));

test.each([
  '',
  'cache:6379',
  'redis://',
  'redis://a,b',
  'redis://a:70000',
  'redis://a/x',
  'redis+sentinel://a',
  'redis+cluster://a/1',
])('"%s" is refused', (url) => expect(() => parseRedisUrl(url)).toThrow('must be redis://'));

test('a bare % in a password is refused with the remedy', () =>
  expect(() => parseRedisUrl('redis://:100%@a')).toThrow('%25'));

test('any password survives percent-encoding', () => {
  const survives = (password) =>
    parseRedisUrl(`redis://:${encodeURIComponent(password)}@a`).password === password;
  fc.assert(fc.property(fc.string({ minLength: 1, unit: 'grapheme' }), survives), { seed: 1 });
});
