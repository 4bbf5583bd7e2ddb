import type { ClusterSecret } from '@waystation/crypto';
import type { EngineObserver } from '../observer.js';
import type { RedisConnection } from './connection.js';
import type { Headroom } from './headroom.js';
import type { Troubles } from './troubles.js';

/** What the parts of the Redis engine share. */
export interface RedisContext {
  readonly redis: RedisConnection;
  /** For writes that must reach the replicas. Waiting for them blocks a connection, so it is another one. */
  readonly replicated: RedisConnection;
  readonly headroom: Headroom;
  /** What the generation key holds in this generation. Undefined on a cluster, whose scripts cannot read it. */
  readonly contentsMarkOf: (generation: string) => string | undefined;
  readonly troubles: Troubles;
  readonly secret: ClusterSecret;
  readonly observer: EngineObserver;
}
