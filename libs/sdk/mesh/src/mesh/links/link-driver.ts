// Runs one link of a mesh: its handshakes, its `path` channels, and the routes that its packets take.
import {
  type Channels,
  EffortMeter,
  type Exchange,
  HANDSHAKE_TIMEOUT_MS,
  type Json,
  Link,
  type Packet,
  type Remote,
  type Self,
  encodePacket,
  isChannelPacket,
  isJson,
  monotonicMs,
} from '@waystation/telehash';
import { FallbackDialer } from '../routes/fallback-dialer.js';
import { dialledPath, isUdp, pathsIn } from '../routes/paths.js';
import { RouteSelector } from '../routes/route-selector.js';
import type { MeshRoute } from '../routes/route.js';
import type { MeshSockets } from '../routes/sockets.js';
import { type LinkControl, type LinkState, MeshLink } from './mesh-link.js';

/** The time between handshakes while no route works. */
const SEARCH_MS = 3000;

/** What a link needs from the table that holds it. */
export interface DriverHost {
  readonly self: Self;
  readonly sockets: MeshSockets;
  readonly keepaliveMs: number;
  ownPaths(): Json[];
  /** The bridge that this route stands for, if it leads to a router and not to the link's own endpoint. */
  bridgeBehind(route: MeshRoute, driver: LinkDriver): MeshRoute | undefined;
  keyed(driver: LinkDriver, exchange: Exchange): void;
  opened(driver: LinkDriver, open: Packet): void;
  changed(driver: LinkDriver): void;
  /** Runs the app's code, which may throw. */
  guard(act: () => void): void;
}

export class LinkDriver implements LinkControl {
  readonly link = new MeshLink(this);
  readonly routes: RouteSelector;
  state: LinkState = 'connecting';
  /** Whether the app asked for this link, which then outlives an outage. */
  wanted = false;
  /** How many calls wait for it to come up. */
  waiting = 0;
  isRouter = false;
  jwt: Buffer | undefined;
  uri: string | undefined;
  exchange: Exchange | undefined;
  /** Our address, as the other endpoint sees it. */
  observed: Json | undefined;
  readonly #fallbacks: FallbackDialer;
  readonly #closing = new AbortController();
  readonly #createdAtMs = monotonicMs();
  #meter: EffortMeter | undefined;
  #protocolLink: Link | undefined;
  #searchAtMs = 0;
  #lastOfferedPaths = '';
  /** The route of the packet that is being received. */
  #arrivalRoute: MeshRoute | undefined;
  /** The route for the packet that is being sent, in place of the route in use. */
  #overrideRoute: MeshRoute | undefined;

  constructor(
    readonly hashname: string,
    private readonly host: DriverHost,
  ) {
    this.routes = new RouteSelector({
      keepaliveMs: host.keepaliveMs,
      nowMs: monotonicMs,
      probe: (route) => this.#probe(route),
      moved: (route) => {
        this.#fallbacks.routeChanged();
        this.#searchAtMs = monotonicMs() + SEARCH_MS;
        if (route) host.guard(() => this.link.emit('path', route.path));
      },
    });
    this.#fallbacks = new FallbackDialer(host.sockets, this.routes, (route) => {
      if (this.state === 'up') this.#probe(route);
      else this.search();
    });
  }

  get channels(): Channels {
    if (!this.#protocolLink) throw new Error(`The link with ${this.hashname} has not come up yet.`);
    return this.#protocolLink.channels;
  }

  get path(): Json | undefined {
    return this.routes.current?.path;
  }

  get csid(): string | undefined {
    return this.exchange?.remote.csid;
  }

  /** Gives the link its keys, unless it has some. False if they are unusable. */
  key(remote: Remote, prepared?: Exchange): boolean {
    if (this.exchange) return true;
    const exchange = prepared ?? this.host.self.exchange(remote);
    if (!exchange) return false;
    this.exchange = exchange;
    this.#protocolLink = new Link(exchange, {
      send: (packet, effort) => this.#send(packet, effort),
      nowMs: monotonicMs,
      opened: (open) => (open.json.type === 'path' ? this.#answerPath(open) : this.host.opened(this, open)),
      changed: (up) => (up ? this.#cameUp() : this.#wentDown()),
    });
    this.host.keyed(this, exchange);
    return true;
  }

  /** Takes paths that the app gave. */
  usePaths(paths: readonly Json[]): void {
    this.offerPaths(paths);
    if (paths.length > 0) this.#fallbacks.use(paths);
  }

  /** Takes paths that others named, of which only UDP is tried. */
  offerPaths(paths: readonly Json[]): void {
    for (const path of paths.map(dialledPath).filter(isUdp)) {
      const route = this.host.sockets.udpRoute(path);
      if (route && !this.host.bridgeBehind(route, this)) this.routes.offer(route);
    }
  }

  /** Sends a handshake on every route. Without keys, it asks for the other endpoint's. */
  search(): void {
    this.#searchAtMs = monotonicMs() + SEARCH_MS;
    if (!this.#protocolLink) {
      for (const route of this.routes.all.filter(({ kind }) => kind === 'bridge')) {
        for (const introduction of this.host.self.introductions()) route.send(introduction);
      }
      return;
    }
    this.#protocolLink.jwt = this.jwt;
    this.#protocolLink.uri = this.uri;
    if (this.exchange?.inSync || this.exchange?.at === 0) this.#protocolLink.sync();
    else this.#protocolLink.resend();
  }

  /** Tells the other endpoint our paths again. */
  announce(): void {
    if (this.state === 'up' && this.routes.current) this.#probe(this.routes.current);
  }

  receive(packet: Buffer, route: MeshRoute): void {
    this.#arrivalRoute = route;
    try {
      this.#protocolLink?.receive(packet);
    } finally {
      this.#arrivalRoute = undefined;
    }
  }

  tick(): void {
    const nowMs = monotonicMs();
    const stale = this.state === 'connecting' && nowMs - this.#createdAtMs >= HANDSHAKE_TIMEOUT_MS;
    if (stale && !this.wanted) return this.close();
    if (!this.routes.current && nowMs >= this.#searchAtMs) this.search();
    this.#protocolLink?.tick();
    if (this.state === 'closed') return;
    if (this.state === 'up') this.routes.tick();
    this.#fallbacks.tick();
  }

  close(): void {
    if (this.state === 'up') this.channels.notify({ type: 'path', paths: [], bye: true });
    this.#end();
  }

  #end(): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    this.#closing.abort();
    this.#fallbacks.closeUnused();
    this.routes.close();
    this.host.changed(this);
    this.host.guard(() => this.#protocolLink?.channels.closeAll('closed'));
    this.host.guard(() => this.link.emit('close'));
  }

  #cameUp(): void {
    this.state = 'up';
    const replyRoute = this.#replyRoute();
    if (replyRoute) this.routes.restart(replyRoute);
    // A channel packet shows a router that its handshake reached this address.
    this.routes.tick();
    this.host.changed(this);
    this.host.guard(() => this.link.emit('up'));
  }

  #wentDown(): void {
    if (this.state !== 'up') return;
    this.state = 'down';
    this.observed = undefined;
    this.routes.abandon();
    this.host.guard(() => this.link.emit('down'));
    if (!this.wanted) this.#end();
  }

  #send(packet: Buffer, effort?: number): void {
    if (this.state === 'closed') return;
    const { current } = this.routes;
    if (isChannelPacket(packet)) return (this.#overrideRoute ?? current)?.send(packet);
    // An answer goes back the way that it came, or an old process could outrun the one that replaces it.
    const main = this.#replyRoute() ?? current;
    // Every bridge gets each handshake, which keeps it ready to fall back on.
    const bridges = this.routes.all.filter(({ kind, key }) => kind === 'bridge' && key !== main?.key);
    const routes = main ? [main, ...bridges] : this.routes.all;
    for (const route of routes) route.send(packet);
    if (!effort || !this.isRouter) return;
    this.#meter ??= new EffortMeter(this.hashname);
    void this.#meter.cloak(packet, effort, Date.now(), this.#closing.signal).then((wire) => {
      if (wire) for (const route of routes) route.sendCloaked?.(wire);
    });
  }

  /** The way back for the packet that is being received: a bridge, if it came from a router's address. */
  #replyRoute(): MeshRoute | undefined {
    const route = this.#arrivalRoute;
    return route && (this.host.bridgeBehind(route, this) ?? route);
  }

  #sendVia(route: MeshRoute | undefined, send: () => void): void {
    this.#overrideRoute = route;
    try {
      send();
    } finally {
      this.#overrideRoute = undefined;
    }
  }

  #probe(route: MeshRoute): void {
    const request = { type: 'path', paths: this.isRouter ? [] : this.host.ownPaths() };
    this.#sendVia(route, () => {
      const channel = this.channels.openUnreliable(request, {
        packet: ({ json: { path } }) => {
          channel.close();
          this.routes.confirm(route);
          if (!this.isRouter || route.kind !== 'udp' || !isJson(path)) return;
          const seen = dialledPath(path);
          if (!isUdp(seen) || JSON.stringify(seen) === JSON.stringify(this.observed)) return;
          this.observed = { ...seen };
          this.host.changed(this);
        },
      });
    });
  }

  #answerPath({ json: { c, paths, bye } }: Packet): void {
    if (bye === true && !this.isRouter) return this.#end();
    const from = this.#replyRoute();
    this.#sendVia(from, () => this.#protocolLink?.transmit(encodePacket({ c, path: from?.path })));
    if (from) this.routes.offer(from);
    if (!this.isRouter) this.#learnPaths(pathsIn(paths));
  }

  /**
   * Tries the paths that the other endpoint lists, if they are new. Ours go back, so that both sides open
   * their NATs.
   */
  #learnPaths(paths: readonly Json[]): void {
    const offered = JSON.stringify(paths);
    if (offered === this.#lastOfferedPaths) return;
    this.#lastOfferedPaths = offered;
    this.offerPaths(paths);
    this.announce();
  }
}
