import type { Version } from '@waystation/engine';
import type { Token } from '@waystation/telehash';

/** Undefined for a route that is on the list, but may not be in the store. */
export type WrittenRoute = { readonly version: Version; readonly expiresAtMs: number } | undefined;

/** About what a route takes in the engine, with its place on its endpoint's list. */
export const ROUTE_BYTES = 300;

/** What a router knows of the bridges to one endpoint. */
export interface BridgeList {
  /** From the least recently renewed. Undefined until it has been read. */
  routes?: Map<Token, WrittenRoute>;
  /** The hashname that a route was asked for, where this router saw the request. */
  peers?: Map<Token, string>;
}

export function liveRoutes(bridgeList: BridgeList | undefined, nowMs: number): number {
  return [...(bridgeList?.routes?.values() ?? [])].filter((route) => route && route.expiresAtMs > nowMs)
    .length;
}
