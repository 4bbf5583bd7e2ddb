// Opens lines, proves their routes, and carries packets on them. Every datagram of a switch leaves from here.
import { type Json, type Packet, decodePacket, encodePacket } from '@waystation/telehash';
import { type DhtAddress, hostOf, isPublic, ofHeaviestHost } from '../dht/address.js';
import type { DhtDropReason, DhtIo } from '../dht/node.js';
import { ReflectionBudget } from '../dht/reflection-budget.js';
import { V2Line, type V2Route, routeKey } from './line.js';
import { OpenRateLimiter } from './open-rate-limiter.js';
import { hashnameOf } from './wire/keys.js';
import { lineKeys, randomId, sealLine, unsealLine } from './wire/line-cipher.js';
import { type Opener, type RemoteOpen, looksLikeOpen } from './wire/open.js';
import { pathOf, readPaths } from './wire/paths.js';

/** The largest datagram. An `open` between two keys of 4,096 bits fits, also inside a `relay`. */
const MAX_DATAGRAM_BYTES = 2560;
/** The longest datagram that counts as empty. */
const MAX_NAT_PING_BYTES = 4;
const MAX_HELD_PACKETS = 4;
const MAX_CHALLENGES = 4;
const MAX_REOPENS = 5;
/** Unproved lines may have this part of a full table, at the cost of a host with many, so that each has time for its proof. */
const UNPROVED_SHARE = 1 / 8;
const RESEND_MS = 1000;

export interface LineEvents {
  /** The line has its first proved route. */
  up(line: V2Line): void;
  packet(line: V2Line, packet: Packet, route: V2Route): void;
  down(line: V2Line): void;
  /** Whether a full table must not give this line up for a new one. */
  isNeeded(line: V2Line): boolean;
}

export interface LineLimits {
  readonly maxLines: number;
  readonly opensPerSecond: number;
}

export class V2Lines {
  nowMs = 0;
  readonly budget = new ReflectionBudget();
  readonly openLimiter: OpenRateLimiter;
  readonly #byHashname = new Map<string, V2Line>();
  readonly #byLineId = new Map<unknown, V2Line>();
  #lastAt = 0;

  constructor(
    readonly opener: Opener,
    private readonly io: DhtIo,
    private readonly events: LineEvents,
    private readonly limits: LineLimits,
  ) {
    this.openLimiter = new OpenRateLimiter(limits.opensPerSecond);
  }

  all(): V2Line[] {
    return [...this.#byHashname.values()];
  }

  get(hashname: string): V2Line | undefined {
    return this.#byHashname.get(hashname);
  }

  proved(hashname: unknown): V2Line | undefined {
    const line = typeof hashname === 'string' ? this.get(hashname) : undefined;
    return line?.route && line;
  }

  drop(reason: DhtDropReason): void {
    this.io.drop?.(reason);
  }

  receive(wire: Buffer, route: V2Route): void {
    if (wire.length > MAX_DATAGRAM_BYTES) return this.drop('too_large');
    if (!route.relay) this.budget.earn(route.address, wire.length);
    const packet = decodePacket(wire);
    if (packet?.json.type === 'line') return this.#receiveLine(packet, route);
    if (packet?.json.type === 'open') return this.#receiveOpen(packet, route);
    // An empty packet only opens a NAT.
    if (!packet || wire.length > MAX_NAT_PING_BYTES) this.drop('malformed');
  }

  /** The line to this key, begun if need be. */
  begin(der: Buffer): V2Line | undefined {
    const hashname = hashnameOf(der);
    const known = this.get(hashname);
    if (known || hashname === this.opener.hashname) return known;
    this.#lastAt = Math.max(this.#lastAt + 1, this.nowMs);
    const offer = this.opener.offer(der, this.#lastAt);
    if (!offer || !this.#makeRoom()) {
      this.drop(offer ? 'table_full' : 'weak_key');
      return undefined;
    }
    const line = new V2Line(hashname, Buffer.from(der), offer, this.nowMs);
    this.#byHashname.set(hashname, line);
    this.#byLineId.set(offer.lineId, line);
    return line;
  }

  close(line: V2Line): void {
    this.#byHashname.delete(line.id);
    this.#byLineId.delete(line.offer.lineId);
    line.route = undefined;
    this.events.down(line);
  }

  /** Sends a channel packet on the proved route. */
  send(line: V2Line, json: Json, body?: Buffer): void {
    if (line.route) this.#sendOn(line, line.route, json, body);
  }

  /** Sends a datagram. An address that is not the line's proved one pays for it. */
  transmit(line: V2Line, route: V2Route, wire: Buffer): void {
    const { relay, address } = route;
    if (relay) {
      if (relay.via.address) this.send(relay.via, { type: 'relay', to: line.id, c: relay.c }, wire);
      else this.drop('hop_limit');
    } else if (line.isOn(route) || this.budget.spend(address, wire.length)) this.io.send(wire, address);
    else this.drop('over_budget');
  }

  /** Sends a datagram to an address that `namer` pointed us at, and at its cost. */
  firstContact(namer: V2Route, to: DhtAddress, wire: Buffer): void {
    // A relayed node could be anywhere, so it must not borrow its relay's place inside a network.
    if (namer.relay && !isPublic(to)) return this.drop('private_address');
    const refusal = this.budget.firstContact(namer.address, to, wire.length, this.nowMs);
    if (refusal) this.drop(refusal);
    else this.io.send(wire, to);
  }

  #receiveOpen(packet: Packet, route: V2Route): void {
    if (!looksLikeOpen(packet)) return this.drop('malformed');
    if (!this.openLimiter.admits(route.address, this.nowMs)) return this.drop('rate_limited');
    const open = this.opener.read(packet);
    if (!open) return this.drop('bad_open');
    const line = this.begin(open.der);
    if (!line) return;
    if (line.remote && open.at < line.remote.at) return this.drop('duplicate');
    if (open.at !== line.remote?.at && !this.#rekey(line, open, route)) return this.drop('bad_open');

    const { atMs, count } = line.reopened;
    const tooSoon = line.reopened.route === routeKey(route) && this.nowMs - atMs < RESEND_MS;
    if (tooSoon || count >= MAX_REOPENS) return this.drop('duplicate');
    line.reopened = { atMs: this.nowMs, route: routeKey(route), count: count + 1 };
    this.transmit(line, route, line.offer.wire);
    this.#challenge(line, route);
  }

  /**
   * Takes new remote keys. Our own half stays: were a new `open` answered with a new one, two switches
   * would never finish.
   */
  #rekey(line: V2Line, { at, lineId, ecKey }: RemoteOpen, route: V2Route): boolean {
    const secret = line.offer.secretWith(ecKey);
    if (!secret) return false;
    if (line.remote) {
      line.route = undefined;
      line.heardAtMs = this.nowMs;
      this.events.down(line);
    }
    line.remote = { at, lineId, keys: lineKeys(secret, line.offer.lineId, lineId) };
    line.reopened = { atMs: -Infinity, route: routeKey(route), count: 0 };
    line.challenges = [];
    line.held = [];
    return true;
  }

  #receiveLine(outer: Packet, route: V2Route): void {
    const line = this.#byLineId.get(outer.json.line);
    const packet = line?.remote && unsealLine(line.remote.keys, outer);
    if (!line || !packet) return this.drop('bad_line');
    if (!line.noteIv(outer.json.iv)) return this.drop('duplicate');
    if (line.isOn(route)) this.#heard(line);

    const { c, type } = packet.json;
    const answered = line.challenges.find((challenge) => challenge.c === c);
    if (answered) return this.#prove(line, answered.route);
    if (type === 'path' && packet.json.seq === undefined) this.#answerPath(line, packet, route);
    else if (line.route) this.events.packet(line, packet, route);
    else if (line.held.length < MAX_HELD_PACKETS) line.held.push({ packet, route });
    else this.drop('unproven');
    this.#challenge(line, route);
  }

  #answerPath(line: V2Line, { json: { c, paths } }: Packet, route: V2Route): void {
    const seen = route.relay ? { priority: 0 } : { priority: 2, path: pathOf(route.address) };
    this.#sendOn(line, route, { c, end: true, ...seen });
    if (!line.isOn(route)) return;
    for (const address of readPaths(paths).addresses) this.#challenge(line, { address }, route);
  }

  #challenge(line: V2Line, route: V2Route, namer?: V2Route): void {
    if (!line.remote || !line.wouldMoveTo(route, this.nowMs)) return;
    let challenge = line.challenges.find((other) => routeKey(other.route) === routeKey(route));
    if (!challenge) {
      challenge = { c: randomId(), route, sentAtMs: -Infinity };
      line.challenges = [...line.challenges, challenge].slice(-MAX_CHALLENGES);
    }
    if (this.nowMs - challenge.sentAtMs < RESEND_MS) return;
    challenge.sentAtMs = this.nowMs;
    const inner = encodePacket({ type: 'path', c: challenge.c, priority: route.relay ? 0 : 1 });
    const wire = sealLine(line.remote.keys, line.remote.lineId, inner);
    if (namer) this.firstContact(namer, route.address, wire);
    else this.transmit(line, route, wire);
  }

  #prove(line: V2Line, route: V2Route): void {
    line.challenges = line.challenges.filter((challenge) => challenge.route !== route);
    if (!line.wouldMoveTo(route, this.nowMs)) return;
    const first = !line.route;
    line.route = route;
    line.host = hostOf(route.address);
    this.#heard(line);
    for (const held of line.held.splice(0)) this.events.packet(line, held.packet, held.route);
    if (first) this.events.up(line);
  }

  #heard(line: V2Line): void {
    line.heardAtMs = this.nowMs;
    line.waitingSinceMs = undefined;
  }

  #sendOn(line: V2Line, route: V2Route, json: Json, body?: Buffer): void {
    const { remote } = line;
    if (remote) this.transmit(line, route, sealLine(remote.keys, remote.lineId, encodePacket(json, body)));
  }

  #makeRoom(): boolean {
    if (this.#byHashname.size < this.limits.maxLines) return true;
    const lines = this.all();
    const unproved = lines.filter((line) => !line.route);
    const unneeded = lines.filter((line) => line.route && !this.events.isNeeded(line));
    const ofOneHost = ofHeaviestHost(unneeded, (line) => line.host);
    const hostPays = ofOneHost.length > 1 && unproved.length < this.limits.maxLines * UNPROVED_SHARE;
    const spare = hostPays ? ofOneHost[0] : (unproved[0] ?? ofOneHost[0]);
    if (spare) this.close(spare);
    return spare !== undefined;
  }
}
