import { EventEmitter } from 'node:events';
import {
  CODECS,
  HANDSHAKE_TIMEOUT_MS,
  type Identity,
  type Json,
  type Packet,
  Self,
  type Token,
  encodeJwt,
  encodeKeys,
  generateIdentity,
  hashnameOf,
  isChannelPacket,
  isHashname,
  isMessage,
  tokenOf,
} from '@waystation/telehash';
import { isFragmentOf } from '../finding/fragment.js';
import { type ResolveOptions, resolveUri } from '../finding/resolve.js';
import { bridgeRoute } from './links/bridge.js';
import { HandshakeAcceptor, type LinkRequest } from './links/handshake-acceptor.js';
import { Invitations } from './links/invitations.js';
import { type DriverHost, LinkDriver } from './links/link-driver.js';
import type { MeshLink } from './links/mesh-link.js';
import type { MeshPlugin, PluginHost } from './plugin-registry.js';
import type { MeshRoute } from './routes/route.js';
import { type ListenOptions, MeshSockets } from './routes/sockets.js';
import { type LinkJson, type LinkTarget, type ParsedTarget, isUri, parseTarget, pathsIn } from './target.js';

const TICK_MS = 50;
const KEEPALIVE_MS = 15_000;
/** Strangers are refused beyond this many links. */
const MAX_LINKS = 4096;

export interface MeshOptions extends ListenOptions {
  /** By default, a new one with cipher set 3a. */
  readonly identity?: Identity;
  /** The routers through which hashnames are reached. `start` waits until one is up. */
  readonly routers?: readonly LinkTarget[];
  /** Presented to those routers. */
  readonly jwt?: string;
  /** Decides on endpoints that we did not ask for. By default they get no answer. */
  readonly accept?: (request: LinkRequest) => boolean | Promise<boolean>;
  /** How often each link tests its path. Default 15 s. */
  readonly keepaliveMs?: number;
  /** Compresses channel packets on links whose other side asks for the same. */
  readonly compression?: keyof typeof CODECS;
  readonly plugins?: readonly MeshPlugin[];
  /** Aborts `start`. */
  readonly signal?: AbortSignal;
}

export interface LinkOptions {
  /** By default, the wait ends after 30 s. */
  readonly signal?: AbortSignal;
  /** Presented with every handshake. */
  readonly jwt?: string;
  /** Makes it one of the default routers. */
  readonly router?: boolean;
  /** How to find the keys for a URI that has none. */
  readonly lookup?: Omit<ResolveOptions, 'signal'>;
}

/** Gets the first packet of a channel, to accept or refuse with `link.channels`. */
export type OpenHandler = (link: MeshLink, open: Packet) => void | Promise<void>;

interface MeshEvents {
  /** A link is up for the first time, whichever side began it. */
  link: [link: MeshLink];
  /** A plug-in has found an endpoint with which there is no link. */
  discovered: [peer: LinkJson];
  /** A handler, listener or accept policy threw. The mesh goes on. */
  warning: [error: unknown];
}

/** An endpoint, with its sockets and its links. */
export class Mesh extends EventEmitter<MeshEvents> {
  readonly identity: Identity;
  readonly hashname: string;
  readonly #options: MeshOptions;
  readonly #host: DriverHost;
  readonly #handshakes: HandshakeAcceptor;
  readonly #invitations: Invitations;
  readonly #drivers = new Map<string, LinkDriver>();
  readonly #byToken = new Map<Token, LinkDriver>();
  readonly #routers = new Set<LinkDriver>();
  readonly #announced = new WeakSet<LinkDriver>();
  readonly #handlers = new Map<string, OpenHandler>();
  readonly #plugins = new Map<MeshPlugin, Json[]>();
  readonly #closing = new AbortController();
  #closed: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #pipes = 0;

  static async start(options: MeshOptions = {}): Promise<Mesh> {
    const { routers = [], plugins = [], signal, jwt } = options;
    signal?.throwIfAborted();
    const mesh = new Mesh(options);
    try {
      await mesh.#host.sockets.listen(options);
      mesh.#timer = setInterval(() => mesh.#tick(), TICK_MS);
      for (const plugin of plugins) await mesh.use(plugin);
      const linking = routers.map((router) => mesh.link(router, { router: true, signal, jwt }));
      if (linking.length > 0) await Promise.any(linking);
      return mesh;
    } catch (error) {
      await mesh.close();
      throw error instanceof AggregateError ? error.errors[0] : error;
    }
  }

  private constructor(options: MeshOptions) {
    super();
    this.#options = options;
    this.identity = options.identity ?? generateIdentity(['3a']);
    const self = new Self(this.identity, options.compression && CODECS[options.compression]);
    this.hashname = self.hashname;
    const guard = (act: () => void) => this.#guard(act);
    this.#host = {
      self,
      guard,
      keepaliveMs: options.keepaliveMs ?? KEEPALIVE_MS,
      sockets: new MeshSockets({
        packet: (packet, route) => this.#receive(packet, route),
        lost: (route) => this.#drivers.forEach((driver) => driver.routes.remove(route)),
      }),
      ownPaths: () => this.paths,
      bridgeBehind: (route, driver) => {
        const router = [...this.#routers].find((each) => each !== driver && each.routes.has(route));
        return router && route.kind !== 'bridge' ? bridgeRoute(router, driver.hashname) : undefined;
      },
      keyed: (driver, { token }) => this.#byToken.set(token, driver),
      opened: (driver, open) => this.#opened(driver, open),
      changed: (driver) => this.#changed(driver),
    };
    this.#invitations = new Invitations(self);
    this.#handshakes = new HandshakeAcceptor({
      invitations: this.#invitations,
      self,
      guard,
      find: (hashname) => this.#drivers.get(hashname),
      admit: (request) => this.#admit(request),
    });
  }

  /** Where we may be reached: as routers see us, as plug-ins add, and on our own sockets. */
  get paths(): Json[] {
    const observed = [...this.#routers].flatMap((router) => router.observed ?? []);
    const own = this.#host.sockets.paths.map((path) => ({ ...path }));
    const all = [...observed, ...[...this.#plugins.values()].flat(), ...own];
    return pathsIn([...new Map(all.map((path) => [JSON.stringify(path), path])).values()]);
  }

  get links(): MeshLink[] {
    return [...this.#drivers.values()].map(({ link }) => link);
  }

  get routers(): MeshLink[] {
    return [...this.#routers].map(({ link }) => link);
  }

  /** Our link JSON, which holds no secret. */
  toJSON(): Required<LinkJson> {
    return { hashname: this.hashname, keys: encodeKeys(this.identity.keys), paths: this.paths };
  }

  /** Resolves once the link is up. There is one link for each hashname, however often it is asked for. */
  async link(target: LinkTarget, options: LinkOptions = {}): Promise<MeshLink> {
    return this.#waiting(options.signal, 'The endpoint', async (signal) => {
      if (!isUri(target)) return this.#link(parseTarget(target), { ...options, signal });
      const uri = target.trim();
      const { keys, paths, fragment } = await resolveUri(uri, { ...options.lookup, signal });
      const peer = { hashname: hashnameOf(keys), keys, paths: pathsIn(paths) };
      if (!fragment || isFragmentOf(peer.hashname, fragment)) {
        return this.#link(peer, { ...options, signal }, uri);
      }
      const router = await this.#link(peer, { signal, router: true });
      const { hashname } = await this.#invitations.follow(router, uri, fragment, signal);
      return this.#link({ hashname, paths: [] }, { ...options, signal });
    });
  }

  /** A new URI that leads to us through a router, and does not show our hashname. */
  async invite({ signal }: { readonly signal?: AbortSignal } = {}): Promise<string> {
    const router = this.routers.find(({ state }) => state === 'up');
    if (!router) throw new Error('An invitation needs a router that is up.');
    return this.#waiting(signal, 'The router', (either) => this.#invitations.issue(router, either));
  }

  /**
   * Serves one type of channel, and gives a function that stops it. Other types are refused,
   * and so is any type but `boxes` from a router.
   */
  handle(type: string, handler: OpenHandler): () => void {
    if (this.#handlers.has(type) || type === 'path' || type === 'connect') {
      throw new RangeError(`Channels of type ${JSON.stringify(type)} already have a handler.`);
    }
    this.#handlers.set(type, handler);
    return () => {
      if (this.#handlers.get(type) === handler) this.#handlers.delete(type);
    };
  }

  /** Starts a plug-in, which is closed with the mesh. */
  async use(plugin: MeshPlugin): Promise<void> {
    this.#closing.signal.throwIfAborted();
    this.#plugins.set(plugin, []);
    await plugin.start(this.#hostFor(plugin));
  }

  /** Closes every link, plug-in and socket. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#closing.abort(new Error('The mesh is closed.'));
    clearInterval(this.#timer);
    // Routers go last, because they carry the others' goodbyes.
    for (const driver of this.#drivers.values()) if (!driver.isRouter) driver.close();
    for (const router of this.#routers) router.close();
    await Promise.allSettled([...this.#plugins.keys()].map(async (plugin) => plugin.close?.()));
    await this.#host.sockets.close();
  }

  /** Runs a wait that ends when the app aborts it or closes the mesh, or else after 30 s. */
  async #waiting<T>(
    given: AbortSignal | undefined,
    who: string,
    wait: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const limit = new AbortController();
    const giveUp = () => limit.abort(new Error(`${who} did not answer within 30 s.`));
    const timer = given ? undefined : setTimeout(giveUp, HANDSHAKE_TIMEOUT_MS);
    try {
      const signal = AbortSignal.any([given ?? limit.signal, this.#closing.signal]);
      signal.throwIfAborted();
      return await wait(signal);
    } finally {
      clearTimeout(timer);
    }
  }

  async #link(
    { hashname, keys, paths }: ParsedTarget,
    options: LinkOptions,
    uri?: string,
  ): Promise<MeshLink> {
    this.#closing.signal.throwIfAborted();
    if (hashname === this.hashname) throw new RangeError('A mesh cannot link with itself.');
    const jwt = options.jwt === undefined ? undefined : encodeJwt(options.jwt);
    const remote = keys && this.#host.self.remoteFor(keys);
    const known = this.#drivers.get(hashname);
    if (!known && paths.length === 0 && this.#routers.size === 0) {
      throw new RangeError(`There is no path to ${hashname}, and no router to ask.`);
    }
    const driver = known ?? this.#add(hashname);
    if (keys && !(remote && driver.key(remote))) {
      if (!known) driver.close();
      throw new RangeError(`${hashname} has no usable key of a cipher set that we have.`);
    }
    driver.wanted = true;
    driver.jwt = jwt ?? driver.jwt;
    driver.uri = uri ?? driver.uri;
    if (options.router) this.#routers.add(Object.assign(driver, { isRouter: true }));
    else {
      for (const router of this.#routers) {
        if (router !== driver) driver.routes.offer(bridgeRoute(router, hashname));
      }
    }
    driver.usePaths(paths);
    if (driver.state !== 'up' || jwt) driver.search();
    driver.waiting++;
    try {
      return await driver.link.whenUp(options);
    } catch (cause) {
      if (driver.waiting === 1 && driver.state === 'connecting' && !driver.isRouter) driver.close();
      throw cause;
    } finally {
      driver.waiting--;
    }
  }

  #add(hashname: string): LinkDriver {
    const driver = new LinkDriver(hashname, this.#host);
    this.#drivers.set(hashname, driver);
    return driver;
  }

  async #admit(request: LinkRequest): Promise<LinkDriver | undefined> {
    try {
      const sought = this.#invitations.answeredBy(request.hashname, request.uri).length > 0;
      if (!sought && (this.#drivers.size >= MAX_LINKS || !(await this.#options.accept?.(request)))) {
        return undefined;
      }
      if (this.#closing.signal.aborted) return undefined;
      return this.#drivers.get(request.hashname) ?? this.#add(request.hashname);
    } catch (error) {
      this.#warn(error);
      return undefined;
    }
  }

  #tick(): void {
    for (const driver of this.#drivers.values()) this.#guard(() => driver.tick());
  }

  #receive(packet: Buffer, route: MeshRoute): void {
    if (this.#closing.signal.aborted) return;
    this.#guard(() => {
      if (isChannelPacket(packet)) this.#byToken.get(tokenOf(packet))?.receive(packet, route);
      else if (isMessage(packet)) this.#handshakes.message(packet, route);
    });
  }

  #opened(driver: LinkDriver, open: Packet): void {
    const { type, peer } = open.json;
    if (type === 'connect' && driver.isRouter) {
      if (!isHashname(peer) || peer === this.hashname) return;
      const bridge = bridgeRoute(driver, peer);
      if (isMessage(open.body)) return this.#handshakes.message(open.body, bridge, peer);
      return this.#handshakes.introduction(open.body, bridge, peer);
    }
    const { channels } = driver;
    // A router was never put to `accept`, and may have come with someone's invitation.
    const handler = driver.isRouter && type !== 'boxes' ? undefined : this.#handlers.get(String(type));
    if (!handler) return channels.refuse(open, 'unknown type');
    (async () => handler(driver.link, open))().catch((error: unknown) => {
      channels.refuse(open, 'failed');
      this.#warn(error);
    });
  }

  #changed(driver: LinkDriver): void {
    if (driver.state === 'closed') {
      this.#drivers.delete(driver.hashname);
      this.#routers.delete(driver);
      if (driver.exchange) this.#byToken.delete(driver.exchange.token);
      return;
    }
    for (const other of driver.isRouter ? this.#drivers.values() : []) {
      if (other.isRouter) continue;
      other.routes.offer(bridgeRoute(driver, other.hashname));
      other.announce();
    }
    if (this.#announced.has(driver)) return;
    this.#announced.add(driver);
    this.#guard(() => this.emit('link', driver.link));
  }

  #hostFor(plugin: MeshPlugin): PluginHost {
    return {
      mesh: this,
      advertise: (paths) => {
        this.#plugins.set(plugin, pathsIn(paths));
        for (const driver of this.#drivers.values()) driver.announce();
      },
      discovered: (peer) =>
        this.#guard(() => {
          const { hashname, paths } = parseTarget(peer);
          const driver = this.#drivers.get(hashname);
          if (driver) driver.offerPaths(paths);
          else if (hashname !== this.hashname) this.emit('discovered', { ...peer, hashname });
        }),
      attach: ({ hashname }, pipe) => {
        const driver = this.#drivers.get(hashname);
        const route: MeshRoute = {
          key: `plugin ${this.#pipes++}`,
          kind: 'plugin',
          path: pipe.path,
          send: (packet) => this.#guard(() => pipe.send(packet)),
          close: () => this.#guard(() => pipe.close()),
        };
        if (driver) driver.routes.offer(route);
        else route.close?.();
        return {
          receive: (packet) => this.#receive(packet, route),
          lost: () => driver?.routes.remove(route),
        };
      },
    };
  }

  #guard(act: () => void): void {
    try {
      act();
    } catch (error) {
      this.#warn(error);
    }
  }

  #warn(error: unknown): void {
    // In a turn of its own, so that a listener that throws cannot leave a link half changed.
    queueMicrotask(() => this.emit('warning', error));
  }
}
