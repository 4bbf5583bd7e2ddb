// The well-known document, as its readers see it. This file loads no listener, so that commands start quickly.

export const WELL_KNOWN_PATH = '/.well-known/waystation.json';
export const STORE_HEADER = 'X-Relay-Store';
/** That header's values. A degraded store can still be read. */
export type StoreTrouble = 'unavailable' | 'degraded';

/** An entry for each protocol that a relay serves. Whoever reads an entry checks its shape. */
export type WellKnownDocument = Readonly<Record<string, unknown>>;

/** `baseUrl` has no slash at the end. Rejects if the port does not answer, or lists nothing. */
export async function fetchWellKnown(baseUrl: string, signal?: AbortSignal): Promise<WellKnownDocument> {
  const response = await fetch(baseUrl + WELL_KNOWN_PATH, { signal });
  if (!response.ok) throw new Error(`HTTP ${response.status}`);
  const body: unknown = await response.json().catch(() => undefined);
  const isObject = typeof body === 'object' && body !== null && !Array.isArray(body);
  if (!isObject || Object.keys(body).length === 0) throw new Error('it lists no protocol');
  return body as WellKnownDocument;
}
