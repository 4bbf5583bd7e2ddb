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

/** Each of jest's workers has its own part of the ports below the range of the system's own choices. */
const PORTS_PER_WORKER = 2800;
const FIRST_PORT = 10_000 + (Number(process.env.JEST_WORKER_ID ?? 0) % 8) * PORTS_PER_WORKER;
let portCount = randomInt(PORTS_PER_WORKER);

/** A port that no other test's socket takes before it is used, or while its server restarts. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = FIRST_PORT + (portCount++ % PORTS_PER_WORKER);
    const server = createServer().listen(port, '127.0.0.1');
    const isFree = await once(server, 'listening').then(
      () => true,
      (error) => (error.code === 'EADDRINUSE' ? false : Promise.reject(error)),
    );
    if (isFree) return new Promise((resolve) => server.close(() => resolve(port)));
  }
}
