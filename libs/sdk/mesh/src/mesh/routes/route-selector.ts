import { type MeshRoute, ROUTE_KINDS } from './route.js';

const PROBE_MS = 1000;
/** Unanswered probes in a row, after which a route is dead. Both sides' tries overlap, which opens NATs. */
const MAX_PROBES = 4;
/** The wait before a dead route is probed again, if it would be better than the one in use. */
const RETRY_MS = 30_000;
const MAX_ROUTES = 32;

interface RouteCandidate {
  readonly route: MeshRoute;
  unanswered: number;
  dueAtMs: number;
}

export interface RouteSelectorHost {
  /** How long the route in use may go without a sign of life. */
  readonly keepaliveMs: number;
  nowMs(): number;
  probe(route: MeshRoute): void;
  /** Undefined when no route works. */
  moved(route: MeshRoute | undefined): void;
}

const rankOf = (route: MeshRoute | undefined) => (route ? ROUTE_KINDS.indexOf(route.kind) : Infinity);

/** Picks the route that carries a link's packets: the most preferred one that answers `path` requests. No I/O. */
export class RouteSelector {
  readonly #candidates = new Map<string, RouteCandidate>();
  #current: MeshRoute | undefined;

  constructor(private readonly host: RouteSelectorHost) {}

  get current(): MeshRoute | undefined {
    return this.#current;
  }

  get all(): MeshRoute[] {
    return [...this.#candidates.values()].map(({ route }) => route);
  }

  has(route: MeshRoute): boolean {
    return this.#candidates.has(route.key);
  }

  /** Adds a route, or gives a dead one new tries. */
  offer(route: MeshRoute): void {
    const known = this.#candidates.get(route.key);
    if (known && known.unanswered < MAX_PROBES) return;
    if (!known && this.#candidates.size >= MAX_ROUTES) {
      const spare = this.all.find((each) => each.key !== this.#current?.key && each.kind !== 'bridge');
      if (spare) this.remove(spare);
    }
    this.#candidates.set(route.key, { route, unanswered: 0, dueAtMs: 0 });
  }

  /** The route has carried a packet there and brought an answer. */
  confirm(route: MeshRoute): void {
    const candidate = this.#candidates.get(route.key);
    if (!candidate) return;
    candidate.unanswered = 0;
    candidate.dueAtMs = this.host.nowMs() + this.host.keepaliveMs;
    if (rankOf(route) < rankOf(this.#current)) this.#move(route);
  }

  /** Starts afresh on the route that brought a handshake with new keys. */
  restart(route: MeshRoute): void {
    this.offer(route);
    this.#resetProbes();
    this.#move(route);
  }

  remove(route: MeshRoute): void {
    if (!this.#candidates.delete(route.key)) return;
    route.close?.();
    if (route.key === this.#current?.key) this.abandon();
  }

  /** Gives up the route in use, and tries all the others. */
  abandon(): void {
    this.#resetProbes();
    if (this.#current) this.#move(undefined);
  }

  /** Probes the route in use and those that would be better. Call it only while the link is up. */
  tick(): void {
    const nowMs = this.host.nowMs();
    for (const candidate of this.#candidates.values()) {
      const { route } = candidate;
      const inUse = route.key === this.#current?.key;
      if (nowMs < candidate.dueAtMs || (!inUse && rankOf(route) >= rankOf(this.#current))) continue;
      if (inUse && candidate.unanswered >= MAX_PROBES) return this.abandon();
      candidate.unanswered++;
      const backingOff = candidate.unanswered >= MAX_PROBES && !inUse && this.#current;
      candidate.dueAtMs = nowMs + (backingOff ? RETRY_MS : PROBE_MS);
      this.host.probe(route);
    }
  }

  close(): void {
    for (const route of this.all) route.close?.();
    this.#candidates.clear();
    this.#current = undefined;
  }

  #resetProbes(): void {
    for (const candidate of this.#candidates.values()) {
      candidate.unanswered = 0;
      candidate.dueAtMs = 0;
    }
  }

  #move(route: MeshRoute | undefined): void {
    this.#current = route;
    this.host.moved(route);
  }
}
