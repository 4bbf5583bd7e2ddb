// Where channel packets go. A token names an endpoint, and the endpoint's presence gives its address, so
// bridges follow an endpoint that moves. Both are cached, and checked again in the background while in use.
import type { Name } from '@waystation/crypto';
import type { ReplicaId } from '@waystation/engine';
import { SharedLimit, addressGroup } from '@waystation/net';
import { type Token, tokenOf } from '@waystation/telehash';
import type { ClientAddress, EndpointRegistry, Route } from '@waystation/telehash-cluster';
import { LRUCache } from 'lru-cache';
import type { GatewayDropCounter } from '../drops.js';

const MAX_CACHED = 200_000;
const RECHECK_MS = 3000;
const IN_USE_MS = 60_000;
/** How long a token or an endpoint is believed to be unknown. */
const UNKNOWN_MS = 1000;
/** How long a cached address outlasts its record. Routers refill a store that came back empty within this time. */
const LOST_PRESENCE_GRACE_MS = 30_000;
const LOOKUPS_PER_SECOND = 5000;
const MAX_UNKNOWN = 2 * LOOKUPS_PER_SECOND;
/** Packets that wait for one token's look-up. A stock peer's first burst has to fit. */
const MAX_HELD_PER_TOKEN = 256;
const MAX_HELD = 8192;
/** How much of its rate an endpoint may get at once. */
const BURST_MS = 10_000;

export interface RouteLimits {
  readonly routeTtlMs: number;
  /** Infinity for no limit. */
  readonly bridgeBytesPerSecond: number;
  /** Whether each address gets only a share of the look-ups. */
  readonly hasShares: boolean;
}

interface Bridge {
  readonly endpoint: Name;
  expiresAtMs: number;
  checkAtMs: number;
}

interface EndpointLocation {
  address: ClientAddress | undefined;
  router: ReplicaId | undefined;
  foundAtMs: number;
  /** When the bytes bridged so far will have been paid for. */
  paidAtMs: number;
  checkAtMs: number;
}

export interface PacketSinks {
  toRouter(router: ReplicaId, packet: Buffer, from: ClientAddress): void;
  toClient(to: ClientAddress, packet: Buffer): void;
  renewRoute(router: ReplicaId, endpoint: Name, token: Token): void;
}

export class RouteCache {
  readonly #targets = new LRUCache<Token, ReplicaId | Bridge>({ max: MAX_CACHED });
  readonly #locations = new LRUCache<Name, EndpointLocation>({ max: MAX_CACHED });
  /** Tokens that were not found. They are kept apart, so that junk cannot push out what is in use. */
  readonly #unknownUntilMs = new LRUCache<Token, number>({ max: MAX_UNKNOWN });
  readonly #held = new Map<Token, [packet: Buffer, from: ClientAddress][]>();
  /** The look-ups of this second, and the packets that wait for one, by their senders' addresses. */
  readonly #lookups: SharedLimit;
  readonly heldPackets: SharedLimit;
  #second = 0;

  constructor(
    private readonly registry: EndpointRegistry,
    private readonly sinks: PacketSinks,
    private readonly drops: GatewayDropCounter,
    private readonly limits: RouteLimits,
  ) {
    this.#lookups = new SharedLimit(LOOKUPS_PER_SECOND, limits.hasShares);
    this.heldPackets = new SharedLimit(MAX_HELD, limits.hasShares);
  }

  lookupsAt(nowMs: number): SharedLimit {
    const second = Math.floor(nowMs / 1000);
    if (second !== this.#second) this.#lookups.releaseAll();
    this.#second = second;
    return this.#lookups;
  }

  /** Never waits for the store once the route is cached. */
  forward(packet: Buffer, from: ClientAddress, nowMs: number): void {
    const token = tokenOf(packet);
    const target = this.#targets.get(token);
    if (typeof target === 'string') return this.sinks.toRouter(target, packet, from);
    const location = target && this.#locations.get(target.endpoint);
    if (!location) return this.#hold(token, packet, from, nowMs);

    if (nowMs >= target.checkAtMs) void this.#recheckBridge(token, target, location, nowMs);
    if (nowMs >= location.checkAtMs) void this.#recheckLocation(target.endpoint, location, nowMs);
    if (!location.address) return this.drops.count('endpoint_absent');
    // The sender of a bridged packet is unknown, so it is the recipient's rate that counts.
    if (location.paidAtMs - nowMs > BURST_MS) return this.drops.count('bridge_rate');
    location.paidAtMs =
      Math.max(location.paidAtMs, nowMs) + (1000 * packet.length) / this.limits.bridgeBytesPerSecond;
    this.sinks.toClient(location.address, packet);
  }

  /** How many bridges have carried a packet lately. */
  bridgesInUse(nowMs: number): number {
    let count = 0;
    // From the most recently used, so the first idle one ends the count.
    for (const target of this.#targets.values()) {
      if (typeof target === 'string') continue;
      if (nowMs - target.checkAtMs > IN_USE_MS) break;
      count++;
    }
    return count;
  }

  withdraw(token: Token, endpoint: Name): void {
    const target = this.#targets.peek(token);
    if (typeof target === 'object' && target.endpoint === endpoint) this.#targets.delete(token);
  }

  /** A router's own token is never bridged, whoever has claimed it. */
  expect(token: Token, router: ReplicaId): void {
    this.#targets.set(token, router);
  }

  moved(endpoint: Name, nowMs: number): void {
    const location = this.#locations.peek(endpoint);
    if (location) void this.#recheckLocation(endpoint, location, nowMs);
  }

  #hold(token: Token, packet: Buffer, from: ClientAddress, nowMs: number): void {
    if (nowMs < (this.#unknownUntilMs.peek(token) ?? 0)) return this.drops.count('unknown_token');
    const held = this.#held.get(token);
    const address = addressGroup(from.ip);
    if (!held && !this.lookupsAt(nowMs).take(address)) return this.drops.count('lookup_budget');
    if (held?.length === MAX_HELD_PER_TOKEN || !this.heldPackets.take(address)) {
      return this.drops.count('lookup_backlog');
    }
    if (held) {
      held.push([packet, from]);
      return;
    }
    this.#held.set(token, [[packet, from]]);
    void this.#lookUp(token, nowMs);
  }

  async #lookUp(token: Token, nowMs: number): Promise<void> {
    let failure: 'unknown_token' | 'store_unavailable' | undefined;
    try {
      const route = await this.registry.routes.get(token);
      if (route) await this.#cache(token, route, nowMs);
      else failure = 'unknown_token';
    } catch {
      failure = 'store_unavailable';
    }
    if (failure) this.#unknownUntilMs.set(token, nowMs + UNKNOWN_MS);

    const held = this.#held.get(token) ?? [];
    this.#held.delete(token);
    for (const [packet, from] of held) {
      this.heldPackets.release(addressGroup(from.ip));
      if (failure) this.drops.count(failure);
      else this.forward(packet, from, nowMs);
    }
  }

  async #cache(token: Token, route: Route, nowMs: number): Promise<void> {
    const { endpoint, router } = route;
    if (router) return this.expect(token, router);
    if (!this.#locations.get(endpoint)) {
      const location = { address: undefined, router: undefined, foundAtMs: 0, paidAtMs: 0, checkAtMs: 0 };
      await this.#locate(endpoint, location, nowMs);
      this.#locations.set(endpoint, location);
    }
    if (typeof this.#targets.peek(token) === 'string') return;
    this.#targets.set(token, {
      endpoint,
      expiresAtMs: this.#expiryOf(route, nowMs),
      checkAtMs: nowMs + RECHECK_MS,
    });
  }

  /** A route states its expiry by its router's wall clock, and the cache keeps time by the monotonic one. */
  #expiryOf(route: Route, nowMs: number): number {
    return nowMs + Math.min(route.expiresAtMs - Date.now(), this.limits.routeTtlMs);
  }

  async #locate(endpoint: Name, location: EndpointLocation, nowMs: number): Promise<void> {
    const presence = await this.registry.presences.get(endpoint);
    if (presence) location.foundAtMs = nowMs;
    if (presence || nowMs - location.foundAtMs >= LOST_PRESENCE_GRACE_MS) {
      location.address = presence?.address;
      location.router = presence?.router;
    }
    location.checkAtMs = nowMs + (presence ? RECHECK_MS : UNKNOWN_MS);
  }

  async #recheckLocation(endpoint: Name, location: EndpointLocation, nowMs: number): Promise<void> {
    location.checkAtMs = nowMs + RECHECK_MS;
    // While the store is unavailable, what is cached stays in use.
    await this.#locate(endpoint, location, nowMs).catch(() => undefined);
  }

  async #recheckBridge(
    token: Token,
    bridge: Bridge,
    { router }: EndpointLocation,
    nowMs: number,
  ): Promise<void> {
    bridge.checkAtMs = nowMs + RECHECK_MS;
    let route: Route | undefined;
    try {
      route = await this.registry.routes.get(token);
    } catch {
      return;
    }
    if (this.#targets.peek(token) !== bridge) return;
    if (route) bridge.expiresAtMs = this.#expiryOf(route, nowMs);
    const leftMs = bridge.expiresAtMs - nowMs;
    const hasEnded = route ? route.router || route.endpoint !== bridge.endpoint : leftMs <= 0;
    if (hasEnded) {
      this.#targets.delete(token);
    } else if (router && (!route || leftMs < this.limits.routeTtlMs / 2)) {
      this.sinks.renewRoute(router, bridge.endpoint, token);
    }
  }
}
