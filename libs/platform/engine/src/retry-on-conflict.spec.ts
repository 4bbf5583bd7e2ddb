import { EngineUnavailableError } from './engine.js';
import { CONFLICT, retryOnConflict } from './retry-on-conflict.js';

test('an attempt is repeated until it meets no conflict', async () => {
  const attempt = jest.fn().mockResolvedValueOnce(CONFLICT).mockResolvedValue(undefined);
  await retryOnConflict({ maxAttempts: 3 }, attempt);
  expect(attempt).toHaveBeenCalledTimes(2);
});

test('conflicts at every attempt make the store unavailable, unless the caller has another outcome', async () => {
  const attempt = jest.fn().mockResolvedValue(CONFLICT);
  await expect(retryOnConflict({ maxAttempts: 3 }, attempt)).rejects.toThrow(EngineUnavailableError);
  expect(attempt).toHaveBeenCalledTimes(3);
  expect(await retryOnConflict({ maxAttempts: 1, whenExhausted: () => 'lost' }, attempt)).toBe('lost');
});
