import { lookup } from 'node:dns';
import { isIP } from 'node:net';
import { type ConnectionOptions, checkServerIdentity } from 'node:tls';
import type { RedisAddress } from './address.js';

/** The IP address that each of a cluster's names last led to. */
const resolved = new Map<string, string>();

/** For a cluster. Names stay names, since certificates are mostly for them, but one may be for the address instead. */
export function keepName(
  { tls }: RedisAddress,
  name: string,
  callback: (error: null, name: string) => void,
): void {
  if (!tls) return callback(null, name);
  lookup(name, (error, ip) => {
    if (!error) resolved.set(name, ip);
    callback(null, name);
  });
}

export function tlsOptionsFor({ tls, kind, nodes, tlsFiles }: RedisAddress): ConnectionOptions | undefined {
  if (!tls) return undefined;
  const names = nodes.map(({ host }) => host).filter((host) => !isIP(host));
  return {
    // ioredis copies these for each connection, which so gets the files as they are then.
    get ca() {
      return tlsFiles?.ca?.();
    },
    get cert() {
      return tlsFiles?.cert?.();
    },
    get key() {
      return tlsFiles?.key?.();
    },
    // With several nodes, this name would replace each one's own in the check below.
    servername: kind === 'standalone' ? names[0] : undefined,
    // A cluster or a Sentinel may give a node's IP address, though its certificate is for a name in the URL.
    checkServerIdentity(host, certificate) {
      const mismatch = checkServerIdentity(host, certificate);
      const others = [...names, ...(kind === 'cluster' ? [resolved.get(host) ?? host] : [])];
      return mismatch && others.every((name) => checkServerIdentity(name, certificate))
        ? mismatch
        : undefined;
    },
  };
}
