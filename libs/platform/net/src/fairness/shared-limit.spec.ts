import { SharedLimit } from './shared-limit.js';

function takeAll(limit, holder) {
  let taken = 0;
  while (limit.take(holder)) taken++;
  return taken;
}

test('each heavy holder gets half of what is left, and only a refused newcomer counts as light', () => {
  const limit = new SharedLimit(8);
  expect(['a', 'b', 'c', 'd'].map((holder) => takeAll(limit, holder))).toEqual([4, 2, 1, 1]);
  expect(limit).toMatchObject({ used: 8, heaviestAmount: 4, lightRefusals: 0 });
  expect([limit.take('e'), limit.lightRefusals]).toEqual([false, 1]);
  limit.release('a', 4);
  expect(takeAll(limit, 'e')).toBe(2);
});

test('without shares one holder may take it all', () => {
  expect(takeAll(new SharedLimit(8, false), 'a')).toBe(8);
});
