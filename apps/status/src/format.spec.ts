import { duration, format } from './format.js';

test.each([
  [1536, 'bytes', '1.5 KiB'],
  [0.0125, 'seconds', '12.5 ms'],
  [12_345, 'per second', '12.3K/s'],
  [0.5, 'share', '50%'],
  [null, 'count', '–'],
])('%j in %s reads %j', (value, unit, text) => {
  expect(format(value, unit)).toBe(text);
});

test('a duration takes the largest unit of which it has two', () => {
  expect([119, 120, 7200, 172_800].map(duration)).toEqual(['119 s', '2 min', '2 h', '2 days']);
});
