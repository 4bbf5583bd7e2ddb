import { type Json, monotonicMs } from '@waystation/telehash';
import { type DialledPath, dialledPath, isUdp } from './paths.js';
import type { RouteSelector } from './route-selector.js';
import type { MeshRoute } from './route.js';
import type { MeshSockets } from './sockets.js';

/** The order in which types of path are dialled. */
const ORDER = ['udp4', 'udp6', 'tcp4', 'tcp6', 'tls', 'ws'];
/** How long each path has before the next is tried as well. */
const STEP_MS = 2000;
/** The pause before all are dialled again. */
const ROUND_MS = 10_000;

/** Dials paths in turn while no route of a link works: UDP from a new port, then TCP, TLS and WebSocket. */
export class FallbackDialer {
  #paths: DialledPath[] = [];
  #dialled: MeshRoute[] = [];
  #dialling = new AbortController();
  #next = 0;
  #dueAtMs = 0;

  constructor(
    private readonly sockets: MeshSockets,
    private readonly routes: RouteSelector,
    private readonly opened: (route: MeshRoute) => void,
  ) {}

  /** Only paths that the app gave are dialled, never those that a peer offers. */
  use(paths: readonly Json[]): void {
    this.#paths = paths
      .flatMap((path) => dialledPath(path) ?? [])
      .sort((a, b) => ORDER.indexOf(a.type) - ORDER.indexOf(b.type));
    this.#next = 0;
    this.#dueAtMs = this.#paths.some(isUdp) ? monotonicMs() + STEP_MS : 0;
  }

  /** Call whenever the route in use changes. It closes the dialled routes that were not chosen. */
  routeChanged(): void {
    this.#next = 0;
    this.#dueAtMs = monotonicMs() + STEP_MS;
    if (this.routes.current) this.closeUnused();
  }

  tick(): void {
    if (this.routes.current || monotonicMs() < this.#dueAtMs) return;
    if (this.#next === 0) this.closeUnused();
    const path = this.#paths[this.#next++];
    this.#dueAtMs = monotonicMs() + (path ? STEP_MS : ROUND_MS);
    if (!path) {
      this.#next = 0;
      return;
    }
    const { signal } = this.#dialling;
    this.sockets.dial(path, signal).then(
      (route) => {
        if (signal.aborted) return route.close?.();
        this.#dialled.push(route);
        this.routes.offer(route);
        this.opened(route);
      },
      () => {
        // After a refused connection, the next path is dialled at once.
        if (!signal.aborted) this.#dueAtMs = 0;
      },
    );
  }

  closeUnused(): void {
    this.#dialling.abort();
    this.#dialling = new AbortController();
    const { current } = this.routes;
    for (const route of this.#dialled) if (route !== current) this.routes.remove(route);
    this.#dialled = this.#dialled.filter((route) => route === current);
  }
}
