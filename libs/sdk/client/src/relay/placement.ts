import { ClientError } from '../error.js';
import { digestOf } from '../keys/box.js';

/** One spelling for each relay. React Native's URL cannot be relied on. */
export function normalizeUrl(url: string): string {
  const [, scheme, host, path = ''] = /^(https?):\/\/([^/\s?#]+)([^\s?#]*)$/i.exec(url.trim()) ?? [];
  if (!scheme || !host) {
    throw new ClientError('bad-argument', `A relay needs an http or https URL, not "${url}".`);
  }
  const origin = `${scheme}://${host}`.toLowerCase().replace(/^(http:.*):80$|^(https:.*):443$/, '$1$2');
  return origin + path.replace(/\/+$/, '');
}

/** Rendezvous hashing: a change to the list moves only the mailboxes that it must. All clients must agree on this. */
export function place<RelayConnection extends { url: string }>(
  hpk: string,
  relays: RelayConnection[],
  copies: number,
): RelayConnection[] {
  return relays
    .map((relay) => ({ relay, rank: digestOf(hpk, relay.url) }))
    .sort((a, b) => (a.rank < b.rank ? -1 : 1))
    .slice(0, copies)
    .map(({ relay }) => relay);
}
