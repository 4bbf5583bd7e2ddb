import { keyIn } from './link.js';

const KEY = Buffer.alloc(32, 0xfb).toString('base64');

test('a key is read from a link, which spells it without signs that cut links short, or as it is', () => {
  expect(keyIn(`http://127.0.0.1:8080/#key=${Buffer.from(KEY, 'base64').toString('base64url')}`)).toBe(KEY);
  expect(keyIn(KEY)).toBe(KEY);
  expect(() => keyIn('http://127.0.0.1:8080/#key=short')).toThrow('A key has 43 characters');
});
