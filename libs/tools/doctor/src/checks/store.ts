import { STORE_HEADER, type StoreTrouble, WELL_KNOWN_PATH } from '@waystation/net/well-known';
import { z } from 'zod';
import { type Check, failing } from '../check.js';

const ASK_LIMIT_MS = 1000;
const readiness = z.object({ problems: z.array(z.string()) });

const ERRORS: Record<StoreTrouble, string> = {
  unavailable: 'The relay cannot use its Redis.',
  degraded: 'The relay has a problem with its Redis.',
};

/** A check that fails, if the relay says that its Redis has one of these troubles. */
export async function storeFailure(url: string, troubles: StoreTrouble[]): Promise<Check | undefined> {
  const ask = (path: string): Promise<Response> =>
    fetch(url + path, { signal: AbortSignal.timeout(ASK_LIMIT_MS) });
  const document = await ask(WELL_KNOWN_PATH).catch(() => undefined);
  await document?.body?.cancel().catch(() => undefined);
  const trouble = troubles.find((each) => each === document?.headers.get(STORE_HEADER));
  if (!trouble) return undefined;
  // Only the admin port tells the details.
  const details = readiness.safeParse(
    await ask('/readyz')
      .then(
        (response) => response.json(),
        () => undefined,
      )
      .catch(() => undefined),
  );
  const error = [ERRORS[trouble], ...(details.data?.problems ?? [])].join(' ');
  return failing(
    'redis',
    url,
    error,
    "Fix Redis, or correct its URL. The relay's log and its /readyz give the cause.",
  );
}
