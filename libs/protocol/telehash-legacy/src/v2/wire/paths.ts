// The `paths` lists of `peer`, `connect` and `path`, and the entries of `see`.
import type { Json } from '@waystation/telehash';
import { type DhtAddress, isPublic, toAddress } from '../../dht/address.js';
import { sharedBits } from '../../dht/distance.js';
import { isHashname } from './keys.js';
import { isId } from './line-cipher.js';

const MAX_PATHS_READ = 8;

export interface OfferedPaths {
  /** At most one public and one private address of each family. */
  readonly addresses: DhtAddress[];
  readonly relayId: string | undefined;
}

/** A node as lookups and `see` name it. It has no address if it is reached through a relay. */
export interface V2Contact {
  readonly id: string;
  readonly address?: DhtAddress | undefined;
}

/** An entry of `see`. Most are never contacted, so the address is checked only when it is asked for. */
export interface V2Referral {
  readonly id: string;
  readonly hint: () => DhtAddress | undefined;
}

export function familyOf({ ip }: DhtAddress): 'ipv4' | 'ipv6' {
  return ip.includes(':') ? 'ipv6' : 'ipv4';
}

export function pathOf(address: DhtAddress): Json {
  return { type: familyOf(address), ip: address.ip, port: address.port };
}

export function readPaths(paths: unknown): OfferedPaths {
  const byKind = new Map<string, DhtAddress>();
  let relayId: string | undefined;
  for (const path of firstOf(paths, MAX_PATHS_READ)) {
    const { type, ip, port, id }: Json = { ...(typeof path === 'object' ? path : {}) };
    if (type === 'relay' && isId(id)) relayId ??= id;
    const address = toAddress(ip, port);
    if (!address || type !== familyOf(address)) continue;
    const kind = `${familyOf(address)} ${String(isPublic(address))}`;
    if (!byKind.has(kind)) byKind.set(kind, address);
  }
  return { addresses: [...byKind.values()], relayId };
}

export function formatSeeEntry({ id, address }: V2Contact): string {
  return address ? `${id},${address.ip},${address.port}` : id;
}

export function readSee(see: unknown, limit: number): V2Referral[] {
  return firstOf(see, limit).flatMap((entry) => {
    const [id, ip, port] = typeof entry === 'string' ? entry.split(',') : [];
    return isHashname(id) ? { id, hint: () => toAddress(ip, Number(port)) } : [];
  });
}

/** As much of the target as the recipient needs to name closer nodes: what they share, and a byte more. */
export function seekPrefix(target: string, recipient: string): string {
  return target.slice(0, Math.ceil(sharedBits(target, recipient) / 4) + 2);
}

function firstOf(list: unknown, count: number): unknown[] {
  return Array.isArray(list) ? list.slice(0, count) : [];
}
