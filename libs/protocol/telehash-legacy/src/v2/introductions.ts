// `peer`, `connect` and `relay`: how two nodes meet through a third.
import type { Packet } from '@waystation/telehash';
import { isPublic, mayName } from '../dht/address.js';
import type { V2Line, V2Route } from './line.js';
import type { V2Lines } from './lines.js';
import { hashnameOf } from './wire/keys.js';
import { randomId } from './wire/line-cipher.js';
import { familyOf, pathOf, readPaths } from './wire/paths.js';

const RELAYS_PER_WINDOW = 5;
const RELAY_WINDOW_MS = 1000;
const CONNECT_INTERVAL_MS = 1000;

/** Introduces the sender to a node that we have a line with. */
export function receivePeer(lines: V2Lines, from: V2Line, { json }: Packet, route: V2Route): void {
  const target = lines.proved(json.peer);
  if (!target?.route || target === from) return lines.drop('unknown_peer');
  const { addresses, relayId } = readPaths(json.paths);
  const proved = from.address;
  const paths = proved && mayName(target.route.address, proved) ? [pathOf(proved)] : [];

  // The target will send an `open` to an address that nobody has proved, so the sender pays for that here.
  const other = addresses.find(
    (named) => isPublic(named) && (!proved || familyOf(named) !== familyOf(proved)),
  );
  if (other) {
    const refusal = lines.budget.firstContact(route.address, other, from.offer.wire.length, lines.nowMs);
    if (refusal) lines.drop(refusal);
    else paths.push(pathOf(other));
  }
  if (relayId && !route.relay && target.address) paths.push({ type: 'relay', id: relayId });
  lines.send(target, { type: 'connect', c: randomId(), end: true, paths }, from.der);
}

/** Sends our `open` to the node that the sender introduces. */
export function receiveConnect(lines: V2Lines, from: V2Line, { json, body }: Packet, route: V2Route): void {
  const last = lines.get(hashnameOf(body))?.introducedAtMs ?? -Infinity;
  if (lines.nowMs - last < CONNECT_INTERVAL_MS || !lines.openLimiter.admits(route.address, lines.nowMs)) {
    return lines.drop('rate_limited');
  }
  const line = lines.begin(body);
  if (!line) return;
  line.introducedAtMs = lines.nowMs;
  const { addresses, relayId } = readPaths(json.paths);
  for (const address of addresses) lines.firstContact(route, address, line.offer.wire);
  if (relayId && !route.relay) {
    lines.transmit(line, { address: route.address, relay: { via: from, c: relayId } }, line.offer.wire);
  }
}

/** Unwraps a packet for us, or passes it on. Neither side of a relay may itself be relayed. */
export function receiveRelay(lines: V2Lines, from: V2Line, { json, body }: Packet, route: V2Route): void {
  if (route.relay) return lines.drop('hop_limit');
  const c = String(json.c);
  if (json.to === lines.opener.hashname) return lines.receive(body, { ...route, relay: { via: from, c } });
  const target = lines.proved(json.to);
  if (!target || target === from) return lines.drop('unknown_peer');
  if (!target.address) return lines.drop('hop_limit');
  from.relayedAtMs = from.relayedAtMs.filter((atMs) => lines.nowMs - atMs < RELAY_WINDOW_MS);
  if (from.relayedAtMs.length >= RELAYS_PER_WINDOW) return lines.drop('rate_limited');
  from.relayedAtMs.push(lines.nowMs);
  lines.send(target, json, body);
}
