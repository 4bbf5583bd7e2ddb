// Keys in DNS: an SRV record names HASHNAME.domain, which has the addresses, and the keys in TXT records.
import { type Keys, decodeKeys, isHashname } from '@waystation/telehash';
import { type LinkDescription, describeLink, pathsAt } from './link-description.js';

const MAX_TARGETS = 4;

/** The part of a `Resolver` from node:dns/promises that is used. */
export interface DnsResolver {
  resolveSrv(name: string): Promise<{ name: string; port: number; priority: number; weight: number }[]>;
  resolveTxt(name: string): Promise<string[][]>;
  resolve4(name: string): Promise<string[]>;
  resolve6(name: string): Promise<string[]>;
}

export async function findByDns(
  domain: string,
  resolver: DnsResolver,
  signal: AbortSignal,
): Promise<LinkDescription> {
  const targets = (await resolver.resolveSrv(`_link._udp.${domain}`))
    .filter(({ name, port }) => port > 0 && isHashname(firstLabel(name)))
    .sort((a, b) => a.priority - b.priority || b.weight - a.weight);
  let failure: unknown = new Error('No SRV record names a hashname.');
  for (const { name, port } of targets.slice(0, MAX_TARGETS)) {
    signal.throwIfAborted();
    try {
      const [records, ips] = await Promise.all([resolver.resolveTxt(name), addressesOf(name, resolver)]);
      const paths = ips.flatMap((ip) => pathsAt(ip, port));
      const link = describeLink(keysOfTxt(records.map((strings) => strings.join(''))), paths);
      if (link.hashname !== firstLabel(name)) throw new Error('The TXT keys do not match the SRV hashname.');
      if (paths.length === 0) throw new Error('The SRV target has no address.');
      return link;
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

/** A long key comes in parts, in any order: `2a=`, `2a2=`, `2a3=`. Other records are ignored. */
export function keysOfTxt(records: readonly string[]): Keys {
  const parts = records.flatMap((record) => {
    const [, csid, index, text] = /^([0-9a-f]{2})(\d{0,2})=(.+)$/.exec(record) ?? [];
    return csid && text ? [{ csid, index: Number(index), text }] : [];
  });
  const texts: Record<string, string> = {};
  for (const { csid, text } of parts.sort((a, b) => a.index - b.index)) {
    texts[csid] = (texts[csid] ?? '') + text;
  }
  return decodeKeys(texts);
}

export async function addressesOf(name: string, resolver: DnsResolver): Promise<string[]> {
  const answers = await Promise.allSettled([resolver.resolve4(name), resolver.resolve6(name)]);
  return answers.flatMap((answer) => (answer.status === 'fulfilled' ? answer.value : []));
}

function firstLabel(name: string): string {
  return name.replace(/\..*/s, '').toLowerCase();
}
