import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats `check` until it neither throws nor gives false, and gives its result. */
export async function eventually(check, limitMs = 20_000) {
  const giveUpAt = Date.now() + limitMs;
  for (;;) {
    try {
      const result = await check();
      if (result !== false) return result;
      throw new Error(`Still false after ${limitMs} ms: ${check}`);
    } catch (error) {
      if (Date.now() > giveUpAt) throw error;
    }
    await sleep(20);
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}
