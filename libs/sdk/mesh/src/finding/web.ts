// Keys on the web: WebFinger (RFC 7033) points to link JSON, and OpenID Connect Discovery to a set of JWKs.
import { type Json, isJson } from '@waystation/telehash';
import { type LinkDescription, readLinkJson } from './link-description.js';

const LINK_RELATION = 'http://telehash.org/link';
const MAX_REPLY_BYTES = 64 * 1024;
const MAX_REDIRECTS = 3;

export interface WellKnownSite {
  readonly origin: string;
  readonly fetch: typeof fetch;
  readonly signal: AbortSignal;
}

export async function findByWebFinger(resource: string, site: WellKnownSite): Promise<LinkDescription> {
  const query = new URLSearchParams({ resource, rel: LINK_RELATION }).toString();
  const { links } = await getJson(`/.well-known/webfinger?${query}`, site);
  const href = objectsIn(links).find(({ rel }) => rel === LINK_RELATION)?.href;
  if (typeof href !== 'string') throw new Error('The reply has no telehash link.');
  return readLinkJson(await getJson(href, site));
}

export async function findByOpenId(site: WellKnownSite): Promise<LinkDescription> {
  const { jwks_uri: jwksUri } = await getJson('/.well-known/openid-configuration', site);
  if (typeof jwksUri !== 'string') throw new Error('The configuration has no jwks_uri.');
  const jwk = objectsIn((await getJson(jwksUri, site)).keys).find(({ kty }) => kty === 'hashname');
  if (!jwk) throw new Error('No JWK is a hashname.');
  const keys = Object.entries(jwk).flatMap(([name, key]) =>
    /^cs[0-9a-f]{2}$/.test(name) ? [[name.slice('cs'.length), key] as const] : [],
  );
  return readLinkJson({ hashname: jwk.kid, keys: Object.fromEntries(keys), paths: jwk.paths });
}

function objectsIn(list: unknown): Json[] {
  return Array.isArray(list) ? list.filter(isJson) : [];
}

async function getJson(location: string, site: WellKnownSite): Promise<Json> {
  const { origin, fetch, signal } = site;
  let url = new URL(location, origin);
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    // Keys that came in the clear could be anybody's. Only the app can choose an origin that is not HTTPS.
    if (url.protocol !== 'https:' && url.origin !== new URL(origin).origin) {
      throw new Error('The reply points to an address that is not HTTPS.');
    }
    const response = await fetch(url, { signal, redirect: 'manual' });
    if (response.ok) return readJson(response);
    await response.body?.cancel();
    const next = response.status < 400 ? response.headers.get('location') : null;
    if (next === null) throw new Error(`The server answered ${response.status}.`);
    url = new URL(next, url);
  }
  throw new Error(`There were over ${MAX_REDIRECTS} redirects.`);
}

async function readJson(response: Response): Promise<Json> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    bytes += chunk.length;
    if (bytes > MAX_REPLY_BYTES) throw new Error(`The reply is over ${MAX_REPLY_BYTES} bytes.`);
    chunks.push(chunk);
  }
  try {
    const value: unknown = JSON.parse(Buffer.concat(chunks).toString());
    if (isJson(value)) return value;
  } catch {
    // The parser's message would quote the server's text.
  }
  throw new Error('The reply is not a JSON object.');
}
