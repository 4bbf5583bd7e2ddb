// A full TeleHash v1 switch, after the draft protocol of 2010.
import { randomBytes } from 'node:crypto';
import { type DhtAddress, formatAddress, mayName, parseAddress } from '../dht/address.js';
import { idInBucket } from '../dht/distance.js';
import type { LookupResult } from '../dht/lookup.js';
import type { DhtIo, DhtNode, DhtStats } from '../dht/node.js';
import { RoutingTable } from '../dht/routing-table.js';
import { V1Dialer } from './dialer.js';
import type { V1Line } from './line.js';
import { type TelexPayer, V1Lines } from './lines.js';
import { RecentSignals } from './recent-signals.js';
import { Taps, endOfRule, matches } from './taps.js';
import {
  MAX_TAP_RULES,
  MAX_TELEX_BYTES,
  type Signals,
  type TapRule,
  type Telex,
  encodeTelex,
  endOf,
  isEnd,
  isTap,
  parseTelex,
} from './telex.js';

// Fixed by the protocol.
const LINE_TIMEOUT_MS = 60_000;
const MAX_HOP = 4;
const END_BYTES = 20;
const POP_PREFIX = 'th:';

// Our own choices.
const DEFAULT_MAX_LINES = 4096;
const SEE_SIZE = 5;
/** How many of our own contacts a lookup starts with. */
const LOOKUP_START_SIZE = 16;
/** The silence after which a line gets a keepalive: short enough to hold a NAT's mapping open. */
const KEEPALIVE_MS = 20_000;
const RETRY_MS = 5000;
/** The silence after which a switch is no longer recommended. By then it has missed two keepalives. */
const STALE_MS = 30_000;
const SWEEP_MS = 1000;
const REFRESH_BUCKETS_MS = 600_000;
const REFRESH_TAP_MS = 50_000;
/** Taps and signals go to this many of the switches nearest their end. */
const REPLICAS = 3;
/** The most JSON in an app's tap or signals. It leaves room for the headers and the rest of a keepalive. */
const MAX_CONTENT_BYTES = 1000;

export interface V1Options {
  /** Our public address. Without it we believe the first seed to answer or, with no seeds, the first caller. */
  address?: DhtAddress | undefined;
  seeds?: readonly DhtAddress[] | undefined;
  /** The most proven lines. Default 4,096. */
  maxLines?: number | undefined;
  /** Gets each set of signals that matches our tap, at most once in ten seconds. */
  onSignals?: (signals: Signals) => void;
  /** Gets the application's keys of a telex from a proven line. */
  onData?: (data: Record<string, unknown>, from: DhtAddress) => void;
}

export interface V1Contact {
  id: string;
  address: DhtAddress;
}

function assertEnd(end: unknown): asserts end is string {
  if (!isEnd(end)) throw new TypeError(`An end is 40 lower-case hex digits, not ${JSON.stringify(end)}`);
}

function assertFits(content: object): void {
  const { length } = encodeTelex(content);
  if (length > MAX_CONTENT_BYTES) {
    throw new RangeError(`${length} bytes of JSON is over the limit of ${MAX_CONTENT_BYTES}`);
  }
}

export class V1Switch implements DhtNode {
  private readonly lines: V1Lines;
  private readonly dialer: V1Dialer;
  private readonly taps = new Taps<V1Line>();
  private readonly recent = new RecentSignals();
  private readonly seeds: Map<string, DhtAddress>;
  private table = new RoutingTable<V1Line>(randomBytes(END_BYTES).toString('hex'));
  private ownRules: readonly TapRule[] = [];
  /** For each end of our tap, the switches that hold it. */
  private readonly tapHolders = new Map<string, string[]>();
  private sweepAt = 0;
  private refreshBucketsAt = 0;
  private refreshTapAt = 0;

  constructor(
    io: DhtIo,
    private readonly options: V1Options = {},
  ) {
    this.lines = new V1Lines(io, options.maxLines ?? DEFAULT_MAX_LINES);
    this.dialer = new V1Dialer(this.lines);
    this.seeds = new Map(options.seeds?.map((seed) => [formatAddress(seed), seed]));
    if (options.address) this.takeAddress(options.address);
  }

  get address(): DhtAddress | undefined {
    return parseAddress(this.dialer.selfName);
  }

  /** Our place in the DHT, once our address is known. */
  get id(): string | undefined {
    return this.dialer.selfName && this.table.selfId;
  }

  get stats(): DhtStats & { taps: number } {
    return { contacts: this.table.size, lines: this.lines.proven.size, taps: this.taps.size };
  }

  /** Dials `end`: finds the live switches nearest to it. */
  lookup(end: string, done: (result: LookupResult<V1Contact>) => void): void {
    assertEnd(end);
    this.dialer.lookup(
      end,
      this.table.closest(end, LOOKUP_START_SIZE),
      ({ closest: referrals, hops, asked }) => {
        const closest = referrals.flatMap(({ id, name }) => {
          const address = this.lines.get(name)?.address;
          return address ? [{ id, address }] : [];
        });
        done({ found: closest.find(({ id }) => id === end), closest, hops, asked });
      },
    );
  }

  /** Replaces our tap, and keeps it at the switches nearest the `+end` in each rule's `is`. */
  tap(rules: readonly TapRule[]): void {
    if (!isTap(rules) || rules.length >= MAX_TAP_RULES) {
      throw new TypeError(`A tap has at most ${MAX_TAP_RULES - 1} rules, whose signal names start with +`);
    }
    for (const rule of rules) assertEnd(rule.is?.['+end']);
    assertFits(rules);
    const formerHolders = [...this.tapHolders.values()].flat();
    this.ownRules = rules;
    this.tapHolders.clear();
    this.greetAll(formerHolders);
    this.refreshTapAt = 0;
  }

  /** Sends signals to the switches nearest their `+end`. Nothing confirms delivery. */
  signal(signals: Record<string, string>): void {
    const end = signals['+end'];
    assertEnd(end);
    assertFits(signals);
    const stray = Object.keys(signals).find((name) => !name.startsWith('+'));
    if (stray !== undefined) {
      throw new TypeError(`A signal's name starts with +, unlike ${JSON.stringify(stray)}`);
    }
    // We may be among the nearest ourselves.
    this.forward(signals, end, 0);
    this.lookup(end, ({ closest }) => {
      for (const { address } of closest.slice(0, REPLICAS)) this.send(address, { ...signals, _hop: 1 });
    });
  }

  /** Sends a telex on a proven line, such as `lookup` leaves. False when there is none, or no room. */
  send(to: DhtAddress, fields: Record<string, unknown>): boolean {
    const line = this.lines.proven.get(formatAddress(to));
    return line ? this.lines.send(line, fields, 'nobody') : this.lines.refuse('unproven');
  }

  receive(bytes: Uint8Array, from: DhtAddress): void {
    const { lines } = this;
    if (bytes.length > MAX_TELEX_BYTES) return lines.drop('too_large');
    const telex = parseTelex(bytes);
    if (!telex) return lines.drop('malformed');
    const line = lines.get(formatAddress(from)) ?? (telex.line ? undefined : lines.open(from, telex.ring));
    const verdict = line?.check(telex);
    if (!line || verdict === 'wrong') return lines.drop('bad_line');

    lines.budget.earn(from, bytes.length);
    const isFirst = !line.answered;
    const isNew = verdict === 'proof' && !line.proven && lines.promote(line);
    const trusted = verdict === 'proof' && line.proven;
    const payer = trusted ? 'nobody' : 'recipient';
    const acknowledged = trusted || !line.proven ? telex.bytesReceived : undefined;
    if (line.countReceived(bytes.length, acknowledged)) {
      if (trusted) this.obey(telex, line);
      else if (telex.see || telex.tap) lines.drop('unproven');
      if (telex.end && telex.hop === 0) this.answer(telex.end, line, payer);
      this.relay(telex, line);
    } else lines.drop('over_window');

    if (isNew) this.greet(line);
    else if (isFirst && !trusted) this.dialer.askAgain(line);
    if (line.owesReport) lines.send(line, {}, payer);
  }

  tick(now: number): void {
    this.lines.now = now;
    this.dialer.tick(now);
    if (now >= this.sweepAt) this.sweep(now);
    if (this.table.size === 0) return;
    if (now >= this.refreshBucketsAt) this.refreshBuckets(now);
    if (now >= this.refreshTapAt) this.refreshTap(now);
  }

  /** Everything that only a proven sender may make us do. */
  private obey(telex: Telex, line: V1Line): void {
    line.heardAt = this.lines.now;
    if (!this.dialer.selfName && (this.seeds.size === 0 || this.seeds.has(line.name))) {
      const address = parseAddress(telex.to);
      if (address) this.takeAddress(address);
    }
    if (telex.tap && !this.taps.set(line, telex.tap)) this.lines.drop('table_full');
    if (telex.see?.includes(line.name) || this.seeds.has(line.name)) line.visible = true;
    if (line.visible && this.id) this.table.add(line);
    if (telex.see) this.onSee(telex.see, line, telex.end === undefined);
    const popAddress = popAddressOf(telex);
    if (popAddress && telex.end === this.table.selfId) this.dialer.pop(popAddress, line);
    if (Object.keys(telex.data).length > 0) this.options.onData?.(telex.data, line.address);
  }

  private onSee(names: string[], namer: V1Line, isAnswer: boolean): void {
    const referrals = names
      .slice(0, 2 * SEE_SIZE)
      .map((name) => ({ name, namer, id: this.lines.get(name)?.id ?? endOf(name) }));
    if ((isAnswer && this.dialer.answered(namer, referrals)) || !this.id) return;
    for (const referral of referrals) {
      const wanted = !this.lines.get(referral.name) && this.table.hasRoomFor(referral.id);
      if (wanted) this.dialer.dial(referral, this.table.selfId);
    }
  }

  private answer(end: string, asker: V1Line, payer: TelexPayer): void {
    const { now, budget } = this.lines;
    const { selfName } = this.dialer;
    const dampened = payer === 'nobody' && this.recent.isPopular(end, now);
    // A switch is still named for its own end, or asking for it often enough would hide it.
    const eligible = (line: V1Line) =>
      line !== asker && !line.congested && now - line.heardAt < STALE_MS && (!dampened || line.id === end);
    const see = this.table.closest(end, SEE_SIZE, eligible).map(({ name }) => name);
    if (selfName && (!asker.introduced || dampened || see.length === 0)) see.unshift(selfName);
    if (payer === 'recipient') {
      const credit = budget.creditOf(asker.address);
      while (see.length > 1 && asker.encode({ '.see': see }).length > credit) see.pop();
    }
    if (this.lines.send(asker, { '.see': see }, payer) && selfName) asker.introduced = true;
  }

  private relay(telex: Telex, sender: V1Line): void {
    if (Object.keys(telex.signals).length === 0) return;
    // Whoever gets a +pop sees us as its sender, so we must not lend it our place inside a network.
    const named = popAddressOf(telex);
    const popAddress = parseAddress(named);
    // Another switch might read a spelling that we cannot judge, such as 127.1, as a private address.
    if (named !== undefined && !popAddress) return this.lines.drop('malformed');
    if (popAddress && !mayName(sender.address, popAddress)) return this.lines.drop('private_address');
    this.forward(telex.signals, telex.end, telex.hop);
  }

  private forward(signals: Signals, end: string | undefined, hop: number): void {
    const listeners = this.taps.matching(signals, end);
    const isForUs = matches(this.ownRules, signals);
    if (listeners.length === 0 && !isForUs) return;
    if (hop >= MAX_HOP && !isForUs) return this.lines.drop('hop_limit');
    if (!this.recent.isFresh(signals, this.lines.now)) return this.lines.drop('duplicate');
    if (hop < MAX_HOP) {
      for (const line of listeners) this.lines.send(line, { ...signals, _hop: hop + 1 }, 'nobody');
    }
    if (isForUs) this.options.onSignals?.(signals);
  }

  private takeAddress(address: DhtAddress): void {
    this.dialer.selfName = formatAddress(address);
    this.seeds.delete(this.dialer.selfName);
    this.table = new RoutingTable(endOf(this.dialer.selfName));
  }

  /** One telex proves our address, makes us visible, renews our tap and asks for our neighbours. */
  private greet(line: V1Line): void {
    const { selfName } = this.dialer;
    const { selfId } = this.table;
    line.greetedAt = this.lines.now;
    if (!line.proven || !selfName) {
      this.dialer.ask(line, selfId, 'nobody');
      return;
    }
    const held = this.ownRules.filter((rule) => this.tapHolders.get(endOfRule(rule))?.includes(line.name));
    // Stock switches throw on a rule without `has`.
    const tap = [{ is: { '+end': selfId }, has: ['+pop'] }, ...held.map(({ is, has = [] }) => ({ is, has }))];
    this.dialer.ask(line, selfId, 'nobody', { '.see': [selfName], '.tap': tap });
  }

  private greetAll(names: string[]): void {
    for (const name of new Set(names)) {
      const line = this.lines.proven.get(name);
      if (line) this.greet(line);
    }
  }

  private sweep(now: number): void {
    const { lines } = this;
    this.sweepAt = now + SWEEP_MS;
    const holders = new Set([...this.tapHolders.values()].flat());
    for (const line of [...lines.proven.values(), ...lines.unproven.values()]) {
      const silentMs = now - line.heardAt;
      if (silentMs >= LINE_TIMEOUT_MS) this.close(line);
      else if (line.proven && silentMs >= KEEPALIVE_MS && now - line.greetedAt >= RETRY_MS) {
        if (this.table.get(line.id) || holders.has(line.name)) this.greet(line);
      }
    }
    if (this.table.size === 0) this.refreshBucketsAt = 0;
    // Seeds are called again at each refresh, which joins a network that has split.
    if (now < this.refreshBucketsAt) return;
    for (const [name, address] of this.seeds) {
      const line = lines.get(name) ?? lines.open(address);
      if (now - line.greetedAt >= RETRY_MS) this.greet(line);
    }
  }

  private close(line: V1Line): void {
    this.lines.close(line);
    this.table.remove(line.id);
    this.taps.remove(line);
  }

  private refreshBuckets(now: number): void {
    this.sweep(now);
    this.refreshBucketsAt = now + REFRESH_BUCKETS_MS;
    const { selfId } = this.table;
    const fill = ([bits, ...rest]: number[]) => {
      if (bits !== undefined) this.lookup(idInBucket(selfId, bits), () => fill(rest));
    };
    this.lookup(selfId, () => fill(this.table.sparseBuckets()));
  }

  private refreshTap(now: number): void {
    this.refreshTapAt = now + REFRESH_TAP_MS;
    const rules = this.ownRules;
    for (const end of new Set(rules.map(endOfRule))) {
      this.lookup(end, ({ closest }) => {
        if (rules !== this.ownRules) return;
        const names = closest.slice(0, REPLICAS).map(({ address }) => formatAddress(address));
        this.tapHolders.set(end, names);
        this.greetAll(names);
      });
    }
  }
}

/** The `ip:port` in a telex's `+pop`. */
function popAddressOf({ signals }: Telex): string | undefined {
  const pop = signals['+pop'];
  return typeof pop === 'string' && pop.startsWith(POP_PREFIX) ? pop.slice(POP_PREFIX.length) : undefined;
}
