import ipaddr from 'ipaddr.js';

/** The longest spelling of an IPv6 address. */
const MAX_IP_CHARACTERS = 45;

export interface DhtAddress {
  readonly ip: string;
  readonly port: number;
}

export function formatAddress({ ip, port }: DhtAddress): string {
  return ip.includes(':') ? `[${ip}]:${port}` : `${ip}:${port}`;
}

/** What limits count as one host: an IPv4 address, or an IPv6 /64. */
export function hostOf({ ip }: DhtAddress): string {
  if (!ip.includes(':') || !ipaddr.isValid(ip)) return ip;
  const address = ipaddr.process(ip);
  return address instanceof ipaddr.IPv6 ? address.parts.slice(0, 4).join(':') : address.toString();
}

/** The items of the host that has most of them, in their order. */
export function ofHeaviestHost<Item>(items: Iterable<Item>, hostOfItem: (item: Item) => string): Item[] {
  const byHost = new Map<string, Item[]>();
  let heaviest: Item[] = [];
  for (const item of items) {
    const host = hostOfItem(item);
    const held = byHost.get(host) ?? [];
    byHost.set(host, held);
    held.push(item);
    if (held.length > heaviest.length) heaviest = held;
  }
  return heaviest;
}

/** Checks an address from the wire. Host names and unusual spellings of IPv4 are refused. */
export function toAddress(ip: unknown, port: unknown): DhtAddress | undefined {
  if (typeof ip !== 'string' || typeof port !== 'number') return undefined;
  if (!Number.isInteger(port) || port < 1 || port > 65535) return undefined;
  if (ip.length > MAX_IP_CHARACTERS || ip.includes('%') || !ipaddr.isValid(ip)) return undefined;
  const canonical = ipaddr.process(ip).toString();
  return ip.includes(':') || ip === canonical ? { ip: canonical, port } : undefined;
}

/** Reads what `formatAddress` writes. */
export function parseAddress(text: unknown): DhtAddress | undefined {
  if (typeof text !== 'string') return undefined;
  const match = /^(?:([\d.]+)|\[([\da-f.:]+)\]):([1-9]\d{0,4})$/.exec(text);
  return match ? toAddress(match[1] ?? match[2], Number(match[3])) : undefined;
}

/**
 * How deep inside a network each kind of address lies. Multicast, broadcast, link-local and the like have
 * no depth.
 */
const DEPTHS: Partial<Record<string, number>> = {
  unicast: 0,
  private: 1,
  uniqueLocal: 1,
  carrierGradeNat: 1,
  loopback: 2,
};

function depthOf(ip: string): number | undefined {
  return ipaddr.isValid(ip) ? DEPTHS[ipaddr.process(ip).range()] : undefined;
}

export function isPublic({ ip }: DhtAddress): boolean {
  return depthOf(ip) === 0;
}

/** Whether `namer` may refer us to `named`, which must be no deeper: public, then private, then loopback. */
export function mayName(namer: DhtAddress, named: DhtAddress): boolean {
  const depth = depthOf(named.ip);
  return depth !== undefined && depth <= (depthOf(namer.ip) ?? 0);
}
