/** How long a service has to answer. One that takes longer holds a worker that other wake-ups need. */
const TIMEOUT_MS = 10_000;

export interface Post {
  readonly url: string;
  readonly headers: Record<string, string>;
  readonly body: Buffer | undefined;
  /** The statuses that say the device will never be reached there. */
  readonly goneStatuses: readonly number[];
}

export type PostOutcome = 'sent' | 'gone' | 'rejected' | 'unavailable';

export async function post(
  { url, headers, body, goneStatuses }: Post,
  stop: AbortSignal,
): Promise<PostOutcome> {
  if (stop.aborted) return 'unavailable';
  const request = new AbortController();
  const abort = (): void => request.abort();
  const timer = setTimeout(abort, TIMEOUT_MS);
  stop.addEventListener('abort', abort);
  try {
    // A redirect could lead to a host that the operator has not listed.
    const response = await fetch(url, {
      method: 'POST',
      headers,
      body,
      redirect: 'manual',
      signal: request.signal,
    });
    await response.body?.cancel();
    const { ok, status } = response;
    if (ok) return 'sent';
    if (goneStatuses.includes(status)) return 'gone';
    return status === 408 || status === 429 || status >= 500 ? 'unavailable' : 'rejected';
  } catch {
    return 'unavailable';
  } finally {
    clearTimeout(timer);
    stop.removeEventListener('abort', abort);
  }
}
