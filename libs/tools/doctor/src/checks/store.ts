import { STORE_HEADER, WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { z } from 'zod';
import { type Check, failing } from '../check.js';

const ASK_LIMIT_MS = 1000;
const readiness = z.object({ problems: z.array(z.string()) });

/** A check that fails, if the relay says that it cannot use its Redis. */
export async function storeFailure(url: string): Promise<Check | undefined> {
  const ask = (path: string): Promise<Response> =>
    fetch(url + path, { signal: AbortSignal.timeout(ASK_LIMIT_MS) });
  const document = await ask(WELL_KNOWN_PATH).catch(() => undefined);
  await document?.body?.cancel().catch(() => undefined);
  if (document?.headers.get(STORE_HEADER) !== 'unavailable') return undefined;
  // Only the admin port tells the details.
  const details = readiness.safeParse(
    await ask('/readyz')
      .then(
        (response) => response.json(),
        () => undefined,
      )
      .catch(() => undefined),
  );
  const error = ['The relay cannot use its Redis.', ...(details.data?.problems ?? [])].join(' ');
  return failing(
    'redis',
    url,
    error,
    "Bring Redis back, or correct --redis. The relay's log and its /readyz give the cause.",
  );
}
