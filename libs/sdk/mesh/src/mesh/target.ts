// The forms in which an endpoint is named, and the paths that come with them.
import { isIP } from 'node:net';
import {
  type Json,
  type Keys,
  type SocketPath,
  decodeKeys,
  hashnameOf,
  isHashname,
  isJson,
  isWhole,
} from '@waystation/telehash';
import type { DialledPath } from './routes/pipe.js';

/** Bounds what one endpoint can make us send to. */
const MAX_PATHS = 16;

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
        /^cs..$/.test(name) ? [[name.slice(2), key] as const] : [],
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

export function pathsIn(list: unknown): Json[] {
  return Array.isArray(list) ? list.filter(isJson).slice(0, MAX_PATHS) : [];
}

/** Undefined for a path that is malformed, or of a type that we cannot dial. */
export function dialledPath({ type, ip, port, host, url }: Json): DialledPath | undefined {
  if (type === 'ws') return typeof url === 'string' && /^wss?:/.test(url) ? { type, url } : undefined;
  if (!isWhole(port, 1, 65_535)) return undefined;
  if (type === 'tls') return typeof host === 'string' ? { type, host, port } : undefined;
  if (type !== 'udp4' && type !== 'udp6' && type !== 'tcp4' && type !== 'tcp6') return undefined;
  return typeof ip === 'string' && isIP(ip) === Number(type[3]) ? { type, ip, port } : undefined;
}

export function isUdp(path: DialledPath | undefined): path is SocketPath {
  return path?.type === 'udp4' || path?.type === 'udp6';
}
