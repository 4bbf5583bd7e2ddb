import { eventually, eventuallyPasses } from './wait';

test.each([undefined, null, false, 0, ''])('a condition that stays %j is never met', async (value) => {
  await expect(eventually(() => value, 50)).rejects.toThrow(`Still ${value} after 50 ms`);
});

test('a condition is asked again until it gives a value', async () => {
  const check = jest
    .fn()
    .mockRejectedValueOnce(new Error())
    .mockReturnValueOnce(undefined)
    .mockReturnValue(7);
  expect(await eventually(check)).toBe(7);
});

test('an assertion is repeated until it passes, or fails with its own error', async () => {
  let calls = 0;
  await eventuallyPasses(() => expect(++calls).toBe(3));
  expect(calls).toBe(3);
  await expect(eventuallyPasses(() => expect(1).toBe(2), 50)).rejects.toThrow('Expected');
});
