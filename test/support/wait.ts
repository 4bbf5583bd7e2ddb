import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const DEFAULT_LIMIT_MS = 20_000;
const PAUSE_MS = 20;

/** Repeats `check` until it gives a truthy value without throwing, and gives that value. */
export function eventually(check, limitMs = DEFAULT_LIMIT_MS) {
  return repeatUntil(Boolean, check, limitMs);
}

/** Repeats `assertion` until it no longer throws. A `false` is a condition given by mistake, and never passes. */
export function eventuallyPasses(assertion, limitMs = DEFAULT_LIMIT_MS) {
  return repeatUntil((result) => result !== false, assertion, limitMs);
}

async function repeatUntil(isDone, step, limitMs) {
  const giveUpAt = performance.now() + limitMs;
  for (;;) {
    try {
      const result = await step();
      if (isDone(result)) return result;
      throw new Error(`Still ${result} after ${limitMs} ms: ${step}`);
    } catch (error) {
      if (performance.now() > giveUpAt) throw error;
    }
    await sleep(PAUSE_MS);
  }
}

/** From below the range of the system's own choices, so that no other test's socket takes it before it is used. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(10_000, 32_768);
    const server = createServer().listen(port, '127.0.0.1');
    const isFree = await once(server, 'listening').then(
      () => true,
      (error) => (error.code === 'EADDRINUSE' ? false : Promise.reject(error)),
    );
    if (isFree) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}
