// How transports, extra paths and discovered peers join a mesh.
import type { Json } from '@waystation/telehash';
import type { MeshLink } from './links/mesh-link.js';
import type { Mesh } from './mesh.js';
import type { LinkJson } from './target.js';

/** A way to one linked endpoint that carries whole packets, and may lose them. */
export interface PluginPipe {
  readonly path: Json;
  send(packet: Buffer): void;
  close(): void;
}

export interface PluginHost {
  readonly mesh: Mesh;
  /** Sets the paths that this plug-in adds to the mesh's own, such as a mapped port. */
  advertise(paths: readonly object[]): void;
  /** Reports an endpoint. A link with it tries the paths; otherwise the mesh emits `discovered`. */
  discovered(peer: LinkJson): void;
  /** Offers a pipe to a link, which moves there if it answers and no direct UDP does. */
  attach(link: MeshLink, pipe: PluginPipe): { receive(packet: Buffer): void; lost(): void };
}

export interface MeshPlugin {
  /** Called once the mesh listens, and before it links with its routers. */
  start(host: PluginHost): void | Promise<void>;
  close?(): void | Promise<void>;
}
