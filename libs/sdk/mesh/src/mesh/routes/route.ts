import type { Json } from '@waystation/telehash';

/** From the most to the least preferred. `spare-port` is UDP from a socket that one link has to itself. */
export const ROUTE_KINDS = ['udp', 'plugin', 'spare-port', 'connection', 'bridge'] as const;

/** One way by which packets reach an endpoint. */
export interface MeshRoute {
  /** Equal for two routes that are the same way. */
  readonly key: string;
  readonly kind: (typeof ROUTE_KINDS)[number];
  readonly path: Json;
  /** Takes a plain packet, which may be lost. */
  send(packet: Buffer): void;
  /** Sends bytes that are already cloaked. Only routes over our own sockets can. */
  sendCloaked?(wire: Buffer): void;
  close?(): void;
}

export interface RouteListener {
  packet(packet: Buffer, route: MeshRoute): void;
  lost(route: MeshRoute): void;
}
