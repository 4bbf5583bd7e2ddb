// How transports, extra paths and discovered peers join a mesh.
import type { Json } from '@waystation/telehash';
import type { LinkTable } from './links/link-table.js';
import type { MeshLink } from './links/mesh-link.js';
import { pathsIn } from './routes/paths.js';
import type { MeshRoute } from './routes/route.js';
import { type LinkJson, parseTarget } from './target.js';

/** A way to one linked endpoint that carries whole packets, and may lose them. */
export interface PluginPipe {
  readonly path: Json;
  send(packet: Buffer): void;
  close(): void;
}

/** What a plug-in may do that an app may not. */
export interface PluginControls {
  /** Sets the paths that this plug-in adds to the mesh's own, such as a mapped port. */
  advertise(paths: readonly object[]): void;
  /** Reports an endpoint. A link with it tries the paths; otherwise the mesh emits `discovered`. */
  discovered(peer: LinkJson): void;
  /** Offers a pipe to a link, which moves there if it answers and no direct UDP does. */
  attach(link: MeshLink, pipe: PluginPipe): { receive(packet: Buffer): void; lost(): void };
}

interface ClosablePlugin {
  close?(): void | Promise<void>;
}

/** The plug-ins of one mesh, and the paths that each advertises. */
export class PluginRegistry {
  readonly #pathsByPlugin = new Map<ClosablePlugin, Json[]>();
  #nextPipeId = 0;

  constructor(
    private readonly links: LinkTable,
    private readonly onDiscovered: (peer: LinkJson) => void,
  ) {}

  get paths(): Json[] {
    return [...this.#pathsByPlugin.values()].flat();
  }

  add(plugin: ClosablePlugin): PluginControls {
    this.#pathsByPlugin.set(plugin, []);
    return {
      advertise: (paths) => {
        this.#pathsByPlugin.set(plugin, pathsIn(paths));
        this.links.announcePaths();
      },
      discovered: (peer) => this.links.guard(() => this.#discovered(peer)),
      attach: (link, pipe) => this.#attach(link, pipe),
    };
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#pathsByPlugin.keys()].map(async (plugin) => plugin.close?.()));
  }

  #discovered(peer: LinkJson): void {
    const { hashname, paths } = parseTarget(peer);
    const driver = this.links.find(hashname);
    if (driver) driver.offerPaths(paths);
    else if (hashname !== this.links.self.hashname) this.onDiscovered({ ...peer, hashname });
  }

  #attach({ hashname }: MeshLink, pipe: PluginPipe): ReturnType<PluginControls['attach']> {
    const { links } = this;
    const driver = links.find(hashname);
    const route: MeshRoute = {
      key: `plugin ${this.#nextPipeId++}`,
      kind: 'plugin',
      path: pipe.path,
      send: (packet) => links.guard(() => pipe.send(packet)),
      close: () => links.guard(() => pipe.close()),
    };
    if (driver) driver.routes.offer(route);
    else route.close?.();
    return {
      receive: (packet) => links.receive(packet, route),
      lost: () => driver?.routes.remove(route),
    };
  }
}
