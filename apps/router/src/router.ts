import { RateLimiter } from '@waystation/net';
import {
  HANDSHAKE_TIMEOUT_MS,
  type Json,
  type Packet,
  type Self,
  detach,
  encodePacket,
  senderTokenOf,
  socketPath,
  tokenOf,
} from '@waystation/telehash';
import type { ClientAddress } from '@waystation/telehash-cluster';
import type { Approach } from './approach.js';
import { Backlog } from './backlog.js';
import { Boxes } from './boxes/boxes.js';
import { Bridges } from './bridges.js';
import { Expulsions } from './expulsions.js';
import { Handshakes } from './handshakes.js';
import { Introductions } from './introductions.js';
import type { Link } from './link.js';
import { Merit } from './merit.js';
import type { RouterParts } from './parts.js';
import { Presences } from './presences.js';
import { Uris } from './uris.js';
import { Wakes } from './wakes.js';

export const TICK_MS = 100;
export const SWEEP_MS = 1000;

/** Paces the catching up after the store or box-cache has been away. */
const REQUESTS_PER_SWEEP = 5000;
const MAX_HELD_PACKETS = 8;
/** Each probe uses up channel ids and allows a guess. Packets that may be replays have a budget of their own. */
const PROBE_RATE = { perSecond: 0.5, burst: 16 };
const DOUBTFUL_PROBE_RATE = { perSecond: 1 / 60, burst: 8 };
const PATH_REQUEST = { type: 'path', paths: [] };

/** The relay's telehash endpoint. Its owner calls `tick` and `sweep`, which are its only timers. */
export class Router {
  readonly backlog: Backlog;
  readonly #handshakes: Handshakes;
  readonly #presences: Presences;
  readonly #introductions: Introductions;
  readonly #boxes: Boxes;
  readonly #wakes: Wakes;
  readonly #bridges: Bridges;
  readonly #expulsions: Expulsions;
  readonly #uris: Uris;
  readonly #opens: RateLimiter;
  readonly #probes = new RateLimiter(PROBE_RATE);
  readonly #doubtfulProbes = new RateLimiter(DOUBTFUL_PROBE_RATE);
  /** The links that have an open channel or an approach. */
  readonly #busy = new Set<Link>();

  constructor(
    self: Self,
    private readonly parts: RouterParts,
  ) {
    const { routers, links, drops } = parts;
    this.#handshakes = new Handshakes(
      self,
      parts,
      (link) => this.#busy.add(link),
      (link) => this.#expulsions.expel(link),
    );
    this.#presences = new Presences(parts);
    this.#bridges = new Bridges(parts);
    this.#expulsions = new Expulsions(parts, this.#bridges);
    this.#uris = new Uris(parts);
    this.#opens = new RateLimiter(parts.limits.channelRate);
    this.#introductions = new Introductions(parts, this.#bridges, this.#uris);
    const [backlog, merit] = [new Backlog(drops), new Merit(links)];
    this.backlog = backlog;
    this.#boxes = new Boxes(parts);
    this.#wakes = new Wakes(parts);
    routers.handle(
      {
        packet: ({ from, packet }) => this.#receiveChannelPacket(packet, from),
        handshake: (frame) => {
          const [from, message] = [frame.from, detach(frame.packet)];
          parts.handshakeCounter.count();
          this.#uris.learn(from.gateway, frame.authority);
          backlog.add(merit.of(frame), () => this.#handshakes.receive(message, from, false));
        },
        handover: ({ from, packet }) => {
          const link = links.withRemoteToken(senderTokenOf(packet));
          if (link) this.#presences.pin(link);
          // It has waited its turn at the other router.
          void this.#handshakes.receive(detach(packet), from, true);
        },
        takeOver: (frame) =>
          backlog.addTakeover(frame.endpoint + frame.token, () => this.#handshakes.takeOver(frame)),
        relinking: ({ endpoint }) => this.#introductions.relinking(endpoint),
        release: ({ token }, successorsRouter) => {
          const link = links.withToken(token);
          if (!link) return;
          this.#end(link);
          this.#introductions.replaced(link, successorsRouter);
        },
        renewRoute: ({ endpoint, token }) => {
          const link = links.liveTo(endpoint);
          if (link) void this.#introductions.renewRoute(link, token);
        },
        connect: (frame) => this.#introductions.connect(frame),
        announce: (frame) => {
          this.#boxes.announce(frame);
          if (!frame.answersList) this.#wakes.told(frame.endpoint, Date.now());
        },
        boxReply: (frame) => this.#boxes.requests.settle(frame),
      },
      () => drops.count('bad_frame'),
    );
  }

  /** Resends, probes and timeouts, for the few links that have any. */
  tick(nowMs: number): void {
    this.#boxes.tick(nowMs);
    this.#wakes.tick(nowMs);
    for (const link of this.#busy) {
      link.channels.tick(nowMs);
      const approaches = link.approaches?.filter(({ sinceMs }) => nowMs - sinceMs < HANDSHAKE_TIMEOUT_MS);
      link.approaches = approaches?.length && !link.closed ? approaches : undefined;
      for (const approach of link.approaches ?? []) this.#probe(link, approach, nowMs);
      if (!link.approaches && link.channels.size === 0) this.#busy.delete(link);
    }
  }

  /** Expires links, and renews the records of the rest. */
  sweep(nowMs: number): void {
    const { links, door, limits } = this.parts;
    this.#introductions.sweep(nowMs);
    let [saves, lists] = [0, 0];
    for (const link of links.all()) {
      if (!door.admits(link.hashname, link.jwtUntilMs, nowMs)) {
        this.#expulsions.expel(link);
        continue;
      }
      const silentMs = nowMs - link.heardAtMs;
      if (silentMs >= (link.address ? limits.linkIdleMs : HANDSHAKE_TIMEOUT_MS) || link.channels.exhausted) {
        this.#end(link);
        continue;
      }
      if (link.forSuccessor && nowMs >= link.forSuccessor.untilMs) link.forSuccessor = undefined;
      // An endpoint that is busy on a bridge, or has no keepalive, is silent here but still answers.
      if (
        link.address &&
        silentMs >= limits.linkIdleMs / 2 &&
        nowMs - link.pingedAtMs >= limits.linkIdleMs / 6
      ) {
        link.pingedAtMs = nowMs;
        link.channels.notify(PATH_REQUEST);
      }
      if (nowMs >= link.saveAtMs && saves++ < REQUESTS_PER_SWEEP) void this.#save(link);
      if (nowMs >= link.listAtMs && lists++ < REQUESTS_PER_SWEEP) this.#boxes.list(link, nowMs);
    }
    this.#expulsions.sweep();
  }

  accessChanged(): void {
    this.#expulsions.listsChanged();
  }

  /** The store may have come back empty, and notices of mail may have been lost while it was away. */
  saveAllAgain(): void {
    for (const link of this.parts.links.all()) {
      if (link.address) {
        link.saveAtMs = 0;
        link.arrival ??= 'linked';
      }
      this.#bridges.doubt(link);
    }
  }

  #receiveChannelPacket(wire: Buffer, from: ClientAddress): void {
    const { links, drops } = this.parts;
    const link = links.withToken(tokenOf(wire));
    if (!link) return drops.count('unknown_token');
    const packet = link.exchange.decrypt(wire);
    if (!packet) return drops.count('forged_packet');

    const nowMs = Date.now();
    if (link.heardAt(from, nowMs)) return this.#dispatch(link, packet);
    const known = link.approachAt(from);
    if (known?.isProvedBy(packet.json.c, link.channels)) return this.#settleAt(link, from, packet);

    // Only the open of a new channel is sure to be no replay.
    const arrival = link.address && link.channels.receive(packet);
    if (arrival === 'stray' && !known) return drops.count('stray_packet');
    const approach = link.approachedFrom(from, wire, arrival === 'open', nowMs);
    if (!approach) return drops.count('unproved_address');
    this.#busy.add(link);
    approach.probeFrom(nowMs);
    this.#probe(link, approach, nowMs);
    if (arrival === 'open') this.#open(link, packet, approach);
    if (arrival) return;
    link.held ??= [];
    if (link.held.length < MAX_HELD_PACKETS) link.held.push(packet);
    else drops.count('unproved_address');
  }

  #probe(link: Link, approach: Approach, nowMs: number): void {
    const budget = approach.original ? this.#probes : this.#doubtfulProbes;
    if (!approach.isProbeDue(nowMs) || budget.take(link.exchange.token) > 0) return;
    approach.probe(link.channels, nowMs, (c) => this.#sendTo(link, approach, { c, ...PATH_REQUEST }));
  }

  /** Without an approach, sends to the link's own address. */
  #sendTo(link: Link, approach: Approach | undefined, json: Json): boolean {
    const sent = link.send(link.exchange.encrypt(encodePacket(json)), approach);
    if (!sent) this.parts.drops.count('unproved_address');
    return sent;
  }

  /** The endpoint has proved this address with `proof`. */
  #settleAt(link: Link, address: ClientAddress, proof: Packet): void {
    const { links, limits, drops } = this.parts;
    const moved = link.address !== undefined;
    if (!moved && links.liveCount >= limits.maxLinks && !links.liveTo(link.endpoint)) {
      links.remove(link);
      return drops.count('link_limit');
    }
    const packets = [...(link.held ?? []), proof];
    link.address = address;
    link.heardAtMs = Date.now();
    link.approaches = link.held = link.inheritedAddress = undefined;
    link.arrival = moved ? 'moved' : 'linked';
    const replaced = moved ? undefined : links.promote(link);
    if (replaced) {
      void this.#presences.eraseToken(replaced);
      this.#introductions.replaced(replaced, this.parts.replica);
    }
    void this.#save(link);
    if (!moved) this.parts.wakeups.renew(link.endpoint);
    this.#introductions.linked(link);
    for (const packet of packets) this.#dispatch(link, packet);
    const uri = moved ? undefined : this.#uris.issue(link.endpoint, address.gateway);
    if (uri) link.channels.notify({ type: 'path', paths: [], uri });
  }

  async #save(link: Link): Promise<void> {
    const { arrival } = link;
    link.arrival = undefined;
    // With every save, since a link whose pin was lost would not be taken over.
    this.#presences.pin(link);
    const saved = await this.#presences.save(link, { moved: arrival === 'moved' });
    if (!saved) link.arrival ??= arrival;
    // In this order, mail that comes meanwhile is either listed, or finds the presence and is announced.
    if (saved && arrival) this.#boxes.list(link, Date.now());
  }

  #dispatch(link: Link, packet: Packet): void {
    const arrival = link.channels.receive(packet);
    // Answers to our probes and notices are expected, though we keep no channel for them.
    if (arrival === 'stray' && !link.channels.isOwnId(packet.json.c)) this.parts.drops.count('stray_packet');
    if (arrival === 'open') this.#open(link, packet);
  }

  /** `approach` is given for a packet that did not come from the link's address. */
  #open(link: Link, packet: Packet, approach?: Approach): void {
    const { drops } = this.parts;
    const { type, seq } = packet.json;
    if (this.#opens.take(link.endpoint) > 0) {
      drops.count('channel_rate');
      // A reliable channel would otherwise wait until it timed out.
      if (seq !== undefined) link.channels.refuse(packet, 'busy');
    } else if (type === 'path') this.#answerPath(link, packet.json, approach);
    else if (type === 'peer') void this.#introductions.peer(link, packet);
    else if (type === 'outbox' || type === 'inbox') {
      this.#busy.add(link);
      this.#boxes.accept(link, packet);
    } else if (type === 'wake') {
      this.#busy.add(link);
      this.#wakes.accept(link, packet);
    } else {
      drops.count('unknown_channel_type');
      link.channels.refuse(packet, 'unknown type');
    }
  }

  /** Answers only where the request came from. The paths that it offers are never dialled. */
  #answerPath(link: Link, { c, uri }: Json, approach: Approach | undefined): void {
    const seen = approach?.address ?? link.address;
    const path = seen && socketPath(seen.transport === 'udp' ? 'udp' : 'tcp', seen.ip, seen.port);
    const issued = seen && uri === true ? this.#uris.issue(link.endpoint, seen.gateway) : undefined;
    this.#sendTo(link, approach, { c, path, uri: issued });
  }

  #end(link: Link): void {
    this.parts.links.remove(link);
    void this.#presences.erase(link);
  }
}
