// A Telehash v2 switch: the protocol draft of January 2014, and the `link` channel that followed it.
import type { ChannelHandler, Json, Packet } from '@waystation/telehash';
import type { DhtAddress } from '../dht/address.js';
import { idInBucket, sharedBits } from '../dht/distance.js';
import type { LookupResult } from '../dht/lookup.js';
import type { DhtIo, DhtNode, DhtStats } from '../dht/node.js';
import { RoutingTable } from '../dht/routing-table.js';
import { LineChannels, type V2Channel } from './channels.js';
import { receiveConnect, receivePeer, receiveRelay } from './introductions.js';
import type { V2Line, V2Route } from './line.js';
import { type LineEvents, V2Lines } from './lines.js';
import { type V2Seed, derOfPem, seedEntry } from './seeds-file.js';
import { MAX_SEE, Seeker } from './seeker.js';
import { isHashname, readKeyPair } from './wire/keys.js';
import { randomId } from './wire/line-cipher.js';
import { type Opener, rsaOpener } from './wire/open.js';
import { type V2Contact, formatSeeEntry } from './wire/paths.js';

const DEFAULT_MAX_LINES = 4096;
const DEFAULT_OPENS_PER_SECOND = 100;
const UPKEEP_MS = 1000;
/** How long a handshake or a question may go unanswered. */
const ANSWER_LIMIT_MS = 10_000;
const PING_RETRY_MS = 3000;
/** The time between keepalives: under the minute after which NATs drop a mapping. */
const KEEPALIVE_MS = 55_000;
const IDLE_LIMIT_MS = 120_000;
const REDIAL_MS = 5000;
const FIRST_REFRESH_MS = 60_000;
const REFRESH_MS = 600_000;
const MAX_REFRESHED_BUCKETS = 16;
const FETCHED_PER_BUCKET = 3;

export interface V2Options {
  /** An RSA private key as PEM, such as `generateV2Key` makes. */
  key: string;
  seeds?: readonly V2Seed[];
  /** Default 4,096. */
  maxLines?: number;
  /** Handshakes read or begun for others, of which one IP address gets a fifth. Default 100. */
  opensPerSecond?: number;
}

/** Returns the handler of a channel that another node has begun. The handler then gets the first packet. */
export type V2Listener = (channel: V2Channel, from: string) => ChannelHandler;

export class V2Switch implements DhtNode {
  readonly hashname: string;
  readonly #lines: V2Lines;
  readonly #table: RoutingTable<V2Line>;
  readonly #seeker: Seeker;
  readonly #seeds: readonly V2Seed[];
  readonly #listeners = new Map<unknown, { reliable: boolean; accept: V2Listener }>();
  #upkeepAtMs = 0;
  #dialAtMs = 0;
  #refreshAtMs = 0;
  #refreshed = false;

  constructor(
    private readonly io: DhtIo,
    { key, seeds = [], maxLines = DEFAULT_MAX_LINES, opensPerSecond = DEFAULT_OPENS_PER_SECOND }: V2Options,
    /** @internal Lets a simulation leave out the public-key work. */
    opener: Opener = rsaOpener(readKeyPair(key)),
  ) {
    this.hashname = opener.hashname;
    this.#seeds = seeds.filter(({ hashname }) => hashname !== this.hashname);
    this.#table = new RoutingTable(this.hashname);
    const events: LineEvents = {
      up: (line) => this.#lineUp(line),
      down: (line) => this.#lineDown(line),
      packet: (line, packet, route) => this.#dispatch(line, packet, route),
      isNeeded: (line) => this.#table.get(line.id) === line,
    };
    this.#lines = new V2Lines(opener, io, events, { maxLines, opensPerSecond });
    this.#seeker = new Seeker(this.#lines);
  }

  get stats(): DhtStats {
    return { contacts: this.#table.size, lines: this.#lines.all().filter((line) => line.route).length };
  }

  /** This switch's entry for a seeds file. */
  seedEntry({ ip, port }: DhtAddress): V2Seed {
    return seedEntry(this.#lines.opener.der, ip, port);
  }

  receive(bytes: Uint8Array, from: DhtAddress): void {
    this.#lines.receive(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length), { address: from });
  }

  tick(now: number): void {
    this.#lines.nowMs = now;
    this.#seeker.tick(now);
    if (now < this.#upkeepAtMs) return;
    this.#upkeepAtMs = now + UPKEEP_MS;
    for (const line of this.#lines.all()) this.#maintain(line, now);
    if (now >= this.#dialAtMs) this.#dialSeeds(now);
    if (now >= this.#refreshAtMs && this.#table.size > 0) this.#refresh(now);
  }

  /** Finds a node. If it is found, there is a line to it. */
  lookup(hashname: string): Promise<LookupResult<V2Contact>> {
    if (!isHashname(hashname)) return Promise.reject(new Error('a hashname is 64 lower-case hex digits'));
    const direct = this.#lines.proved(hashname);
    const start = [...(direct ? [direct] : []), ...this.#table.closest(hashname, 2 * MAX_SEE)];
    return new Promise((resolve) => this.#seeker.start(hashname, start, resolve));
  }

  /** Accepts channels of an application's type, which begins with an underscore. */
  listen(type: `_${string}`, accept: V2Listener, { reliable = true } = {}): void {
    this.#listeners.set(type, { reliable, accept });
  }

  /** Begins a channel to a node that we have a line with, and sends its first packet. */
  open(
    hashname: string,
    first: Json & { type: `_${string}` },
    handler: ChannelHandler,
    { reliable = true, body }: { reliable?: boolean; body?: Buffer } = {},
  ): V2Channel {
    const line = this.#lines.proved(hashname);
    if (!line) throw new Error(`there is no line to ${hashname}: look it up first`);
    const channels = this.#channelsOf(line);
    if (channels.full) throw new Error(`too many channels are open to ${hashname}`);
    const channel = channels.add(randomId(), reliable, handler);
    channel.send(first, body);
    return channel;
  }

  #dispatch(line: V2Line, packet: Packet, route: V2Route): void {
    const { type, seq, err } = packet.json;
    const c = String(packet.json.c);
    if (line.channels?.receive(c, packet) || this.#seeker.receive(line, packet)) return;
    if (c === line.ownLink || c === line.remoteLink) return this.#receiveLink(line, packet);
    // Answers to pings end here: hearing them was their whole purpose.
    if (type === undefined || err !== undefined) return;
    if (seq === undefined) {
      if (type === 'seek') return this.#answerSeek(line, packet);
      if (type === 'link') return this.#receiveLink(line, packet);
      if (type === 'peer') return receivePeer(this.#lines, line, packet, route);
      if (type === 'connect') return receiveConnect(this.#lines, line, packet, route);
      if (type === 'relay') return receiveRelay(this.#lines, line, packet, route);
    }
    const listener = this.#listeners.get(type);
    if (listener?.reliable !== (seq !== undefined)) {
      return this.#refuse(line, c, 'unknown_channel', 'unknown type');
    }
    const channels = this.#channelsOf(line);
    if (channels.full) return this.#refuse(line, c, 'table_full', 'too many channels');
    const handler: ChannelHandler = {
      packet: (content) => accepted.packet(content),
      room: () => accepted.room?.(),
      closed: (error) => accepted.closed?.(error),
    };
    let accepted: ChannelHandler = { packet() {} };
    accepted = listener.accept(channels.add(c, listener.reliable, handler), line.id);
    channels.receive(c, packet);
  }

  #refuse(line: V2Line, c: string, reason: 'unknown_channel' | 'table_full', err: string): void {
    this.#lines.drop(reason);
    this.#lines.send(line, { c, err });
  }

  #channelsOf(line: V2Line): LineChannels {
    line.channels ??= new LineChannels(
      (json, body) => this.#lines.send(line, json, body),
      () => this.#lines.nowMs,
    );
    return line.channels;
  }

  /** Matches come from all lines, the newest first; the rest are the closest that offer themselves. */
  #answerSeek(from: V2Line, { json: { c, seek } }: Packet): void {
    if (typeof seek !== 'string' || !/^[0-9a-f]{1,64}$/.test(seek)) return this.#lines.drop('malformed');
    const matches = this.#lines.all().filter((line) => line.route && line.id.startsWith(seek));
    const named = new Set([...matches.reverse(), ...this.#table.closest(seek, MAX_SEE)]);
    const see = [...named].slice(0, MAX_SEE).map(formatSeeEntry);
    this.#lines.send(from, { c, end: true, see });
  }

  #receiveLink(line: V2Line, { json: { c, type, seed, end, err } }: Packet): void {
    if (end || err) {
      if (c === line.ownLink) line.ownLink = undefined;
      else line.remoteLink = undefined;
      return;
    }
    line.seed = seed === true;
    if (!line.seed) this.#table.remove(line.id);
    const begins = type === 'link';
    if (begins) line.remoteLink = String(c);
    // An empty `see`: thjs cannot look up a node for five seconds after it was named here.
    if (begins) this.#sendLink(line, { c, see: [] });
    else if (this.#lines.nowMs - line.linkSentAtMs > KEEPALIVE_MS / 2) this.#sendLink(line, { c });
  }

  #sendLink(line: V2Line, json: Json): void {
    line.linkSentAtMs = this.#lines.nowMs;
    this.#lines.send(line, { ...json, seed: true });
  }

  #lineUp(line: V2Line): void {
    this.#addToTable(line);
    this.#seeker.lineUp(line);
  }

  #addToTable(line: V2Line): void {
    if (line.seed === false || this.#table.get(line.id)) return;
    const added = this.#table.add(line);
    if (!added || line.remoteLink) return;
    line.ownLink = randomId();
    this.#sendLink(line, { type: 'link', c: line.ownLink, see: [] });
  }

  #lineDown(line: V2Line): void {
    this.#table.remove(line.id);
    line.ownLink = undefined;
    line.remoteLink = undefined;
    line.seed = undefined;
    line.waitingSinceMs = undefined;
    line.channels?.closeAll('line closed');
    if (this.#table.size === 0) this.#refreshAtMs = 0;
  }

  #maintain(line: V2Line, now: number): void {
    const silentMs = now - line.heardAtMs;
    const unanswered = now - (line.waitingSinceMs ?? now) >= ANSWER_LIMIT_MS;
    if (unanswered || silentMs >= (line.route ? IDLE_LIMIT_MS : ANSWER_LIMIT_MS)) {
      return this.#lines.close(line);
    }
    if (!line.route) return;
    line.channels?.tick(now);
    this.#addToTable(line);
    if (this.#table.get(line.id)) {
      const c = line.remoteLink ?? line.ownLink;
      if (c && now - line.linkSentAtMs >= KEEPALIVE_MS) this.#sendLink(line, { c });
      if (silentMs >= KEEPALIVE_MS) line.waitingSinceMs ??= now;
    }
    if (now - Math.max(line.waitingSinceMs ?? now, line.pingedAtMs) < PING_RETRY_MS) return;
    line.pingedAtMs = now;
    this.#lines.send(line, { type: 'path', c: randomId() });
  }

  /** Sends our `open` to each seed without a line. The operator named these addresses, so no budget applies. */
  #dialSeeds(now: number): void {
    this.#dialAtMs = now + REDIAL_MS;
    for (const { hashname, pubkey, ip, port } of this.#seeds) {
      const line = this.#lines.proved(hashname) ? undefined : this.#lines.begin(derOfPem(pubkey));
      if (line) this.io.send(line.offer.wire, { ip, port });
    }
  }

  /** Seeks our own hashname, then one in each bucket that has room. */
  #refresh(now: number): void {
    this.#refreshAtMs = now + (this.#refreshed ? REFRESH_MS : FIRST_REFRESH_MS);
    this.#refreshed = true;
    this.#seeker.start(this.hashname, this.#table.closest(this.hashname, MAX_SEE), () =>
      this.#fillBuckets(this.#table.sparseBuckets().slice(0, MAX_REFRESHED_BUCKETS)),
    );
  }

  /** Each new contact costs a handshake, so we fetch a few. Nodes that come to us fill the rest. */
  #fillBuckets([bits, ...rest]: number[]): void {
    if (bits === undefined) return;
    const target = idInBucket(this.hashname, bits);
    const inBucket = ({ id }: V2Line) => sharedBits(this.hashname, id) === bits;
    const enough = () => this.#table.all().filter(inBucket).length >= FETCHED_PER_BUCKET;
    this.#seeker.start(target, this.#table.closest(target, MAX_SEE), () => this.#fillBuckets(rest), enough);
  }
}
