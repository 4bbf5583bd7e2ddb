export interface RedisNode {
  readonly host: string;
  readonly port: number;
}

export interface RedisAddress {
  readonly kind: 'standalone' | 'cluster' | 'sentinel';
  readonly tls: boolean;
  readonly nodes: RedisNode[];
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly db: number;
  /** The name under which Sentinel knows the primary. */
  readonly primary: string | undefined;
  /** For Sentinels whose password is not the data nodes'. */
  readonly sentinelPassword?: string;
  /** Each gives a PEM file's contents: the authorities to trust, and our own certificate and key. */
  readonly tlsFiles?: Partial<Record<'ca' | 'cert' | 'key', () => Buffer>>;
}

// Not `new URL`, which takes only one host.
const FORM =
  /^redis(?<tls>s)?(?:\+(?<kind>cluster|sentinel))?:\/\/(?:(?<login>.*)@)?(?<hosts>[^/?#]+)(?:\/(?<path>[^?#]*))?$/;
const HOST = /^(?:\[(?<ipv6>[\da-fA-F:.]+)\]|(?<name>[\w.-]+))(?::(?<port>\d{1,5}))?$/;
const REDIS_PORT = 6379;
const SENTINEL_PORT = 26379;
const USAGE =
  'must be redis://HOST:PORT, rediss://HOST:PORT, redis+cluster://H:P,H:P or redis+sentinel://H:P,H:P/NAME';

/** Throws an error that never repeats the URL, since it may hold a password. */
export function parseRedisUrl(url: string): RedisAddress {
  const parts: Partial<Record<string, string>> = FORM.exec(url)?.groups ?? {};
  const kind = (parts.kind ?? 'standalone') as RedisAddress['kind'];
  const nodes = (parts.hosts ?? '')
    .split(',')
    .map((host) => parseNode(host, kind === 'sentinel' ? SENTINEL_PORT : REDIS_PORT));
  const path = (parts.path ?? '').split('/').filter(Boolean);
  const primary = kind === 'sentinel' ? path.shift() : undefined;
  const db = kind === 'cluster' ? '0' : (path.shift() ?? '0');
  const wellFormed = /^\d+$/.test(db) && path.length === 0 && (kind !== 'standalone' || nodes.length === 1);
  if (!wellFormed || (kind === 'sentinel' && !primary)) throw new Error(USAGE);

  const [username, ...password] = (parts.login ?? '').split(':').map(decodeLogin);
  return {
    kind,
    tls: parts.tls !== undefined,
    nodes,
    username: username || undefined,
    password: password.join(':') || undefined,
    db: Number(db),
    primary,
  };
}

function decodeLogin(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new Error('must have its user and password percent-encoded: write % as %25');
  }
}

function parseNode(text: string, defaultPort: number): RedisNode {
  const parts: Partial<Record<string, string>> = HOST.exec(text.trim())?.groups ?? {};
  const host = parts.ipv6 ?? parts.name;
  const port = Number(parts.port ?? defaultPort);
  if (!host || port < 1 || port > 65535) throw new Error(USAGE);
  return { host, port };
}
