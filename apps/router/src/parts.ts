import type { ReplicaId } from '@waystation/engine';
import type { RelayIdentity } from '@waystation/identity';
import type { Rate } from '@waystation/net';
import type { Counter } from '@waystation/observe';
import type { BOX_CACHE, GATEWAY, ROUTER, Registry, Replicas } from '@waystation/telehash-cluster';
import type { Wakeups } from '@waystation/wake';
import type { Door } from './door.js';
import type { Drops } from './drops.js';
import type { Links } from './links.js';

/** What the pieces of a router share. */
export interface RouterParts {
  readonly replica: ReplicaId;
  readonly identity: Pick<RelayIdentity, 'keys' | 'secret'>;
  readonly gateways: Replicas<typeof GATEWAY>;
  readonly routers: Replicas<typeof ROUTER>;
  readonly boxCaches: Replicas<typeof BOX_CACHE>;
  readonly registry: Registry;
  readonly door: Door;
  readonly links: Links;
  readonly wakeups: Wakeups;
  readonly drops: Drops;
  readonly handshakeCounter: Counter;
  readonly limits: RouterLimits;
}

export interface RouterLimits {
  readonly maxLinks: number;
  readonly linkIdleMs: number;
  readonly routesPerLink: number;
  readonly routeTtlMs: number;
  /** For each endpoint. Undefined for no limit. */
  readonly peerRate: Rate | undefined;
  readonly channelRate: Rate | undefined;
  readonly maxMessageBytes: number;
}
