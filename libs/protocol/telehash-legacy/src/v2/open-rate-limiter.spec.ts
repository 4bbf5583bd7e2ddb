import { OpenRateLimiter } from './open-rate-limiter.js';

const at = (ip) => ({ ip, port: 1 });

it.each([
  ['ten hosts', (i) => `11.0.0.${i % 10}`],
  ['forged addresses', (i, second) => `11.${second}.${i >> 8}.${i & 255}`],
])('a node that asks again gets in during a flood from %s, and the limit holds', (_, sourceOf) => {
  const limiter = new OpenRateLimiter(100);
  const answers = [0, 1].map((second) => {
    const flood = Array.from({ length: 1000 }, (_, i) =>
      limiter.admits(at(sourceOf(i, second)), second * 1000),
    );
    expect(flood.filter(Boolean).length).toBeLessThanOrEqual(100);
    return limiter.admits(at('12.0.0.1'), second * 1000 + 999);
  });
  expect(answers).toEqual([false, true]);
});

it('an IPv6 /64 counts as one host', () => {
  const limiter = new OpenRateLimiter(100);
  const answers = Array.from({ length: 100 }, (_, i) => limiter.admits(at(`2001:db8::${i + 1}`), 0));
  expect(answers.filter(Boolean)).toHaveLength(20);
});
