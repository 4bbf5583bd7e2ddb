// The forms in which an app names an endpoint.
import { type Json, type Keys, decodeKeys, hashnameOf, isHashname, isJson } from '@waystation/telehash';
import { pathsIn } from './routes/paths.js';

export interface LinkJson {
  readonly hashname?: string;
  /** In base32, by cipher set id. */
  readonly keys: Readonly<Record<string, string>>;
  readonly paths?: readonly object[];
}

export interface LinkJwk {
  readonly kty: 'hashname';
  readonly kid?: string;
  readonly use?: 'link';
  readonly paths?: readonly object[];
  readonly [key: `cs${string}`]: string;
}

/** A string is a hashname, a URI, or the text of link JSON or of a JWK. */
export type LinkTarget = string | LinkJson | LinkJwk;

/** An endpoint to link with. It has no keys when only its hashname was given. */
export interface ParsedTarget {
  readonly hashname: string;
  readonly keys?: Keys;
  readonly paths: readonly Json[];
}

export function isUri(target: LinkTarget): target is `${string}://${string}` {
  return typeof target === 'string' && /^[a-z][\w+.-]*:\/\//i.test(target.trim());
}

/** Takes any target but a URI. */
export function parseTarget(target: LinkTarget): ParsedTarget {
  const text = typeof target === 'string' ? target.trim() : undefined;
  const hashname = text?.toLowerCase();
  if (isHashname(hashname)) return { hashname, paths: [] };
  const json: unknown = text?.startsWith('{') ? JSON.parse(text) : target;
  if (!isJson(json)) throw new RangeError('Link to a hashname, link JSON, a JWK or a URI.');
  const isJwk = json.kty === 'hashname';
  const entries = isJwk
    ? Object.entries(json).flatMap(([name, key]) =>
        /^cs..$/.test(name) ? [[name.slice('cs'.length), key] as const] : [],
      )
    : Object.entries(isJson(json.keys) ? json.keys : {});
  const keys = decodeKeys(Object.fromEntries(entries.map(([csid, key]) => [csid, String(key)])));
  const actual = hashnameOf(keys);
  const claimed = isJwk ? json.kid : json.hashname;
  if (claimed !== undefined && claimed !== actual) {
    throw new RangeError(`The keys belong to ${actual}, and not to the hashname that came with them.`);
  }
  return { hashname: actual, keys, paths: pathsIn(json.paths) };
}
