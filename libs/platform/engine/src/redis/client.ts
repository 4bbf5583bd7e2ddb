import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { EngineUnavailableError } from '../engine.js';
import type { RedisAddress } from './address.js';

export type RedisClient = Redis | Cluster;

/** How long a connection may owe a reply before it is made anew, since a frozen server sends no reset. */
const SILENCE_LIMIT_MS = 3000;
/** The same for BullMQ, which blocks for up to 10 s at a time. */
const JOBS_SILENCE_LIMIT_MS = 15_000;
const CONNECT_LIMIT_MS = 2000;
/** For `askBriefly`, which must fit within the deadline of the probe that calls it. */
const BRIEF_CONNECTION_LIMIT_MS = 500;

const reconnectDelayMs = (attempt: number): number => Math.min(attempt * 50, 500);

/** We retry within our own deadline, so ioredis must not hold commands back and send them late. */
const FAIL_FAST = { maxRetriesPerRequest: 0, socketTimeout: SILENCE_LIMIT_MS } satisfies RedisOptions;
/** BullMQ blocks on its connections, and needs them to wait out an outage. */
const WAIT_OUT_OUTAGES = {
  maxRetriesPerRequest: null,
  socketTimeout: JOBS_SILENCE_LIMIT_MS,
} satisfies RedisOptions;

/** A client that reconnects for as long as it lives. Its failures show in the commands that fail. */
export function createClient(address: RedisAddress, use: 'commands' | 'subscriber' | 'jobs'): RedisClient {
  const { kind, nodes, username, password, db, primary } = address;
  const tls = address.tls ? {} : undefined;
  const enableOfflineQueue = use === 'jobs';
  const options = {
    username,
    password,
    tls,
    connectTimeout: CONNECT_LIMIT_MS,
    disconnectTimeout: 200,
    ...(use === 'jobs' ? WAIT_OUT_OUTAGES : FAIL_FAST),
  };
  const client =
    kind === 'cluster'
      ? new Cluster([...nodes], {
          redisOptions: options,
          enableOfflineQueue,
          clusterRetryStrategy: reconnectDelayMs,
          maxRedirections: 4,
          slotsRefreshInterval: 1000,
          shardedSubscribers: use === 'subscriber',
        })
      : new Redis({
          ...options,
          db,
          enableOfflineQueue,
          retryStrategy: reconnectDelayMs,
          // A primary that has been demoted keeps its connections open.
          reconnectOnError: (error) => error.message.startsWith('READONLY'),
          ...(kind === 'standalone'
            ? nodes[0]
            : {
                sentinels: [...nodes],
                name: primary,
                sentinelPassword: password,
                sentinelTLS: tls,
                enableTLSForSentinelMode: address.tls,
                sentinelRetryStrategy: reconnectDelayMs,
                sentinelCommandTimeout: CONNECT_LIMIT_MS,
                failoverDetector: true,
              }),
        });
  return client.on('error', () => undefined);
}

/** Asks another node something over a brief connection, logging in as `peer` does. */
export async function askBriefly<T>(
  peer: Redis,
  node: RedisAddress['nodes'][number],
  ask: (node: Redis) => Promise<T>,
): Promise<T> {
  const { username, password, tls } = peer.options;
  const client = new Redis({
    ...node,
    username,
    password,
    tls,
    connectTimeout: BRIEF_CONNECTION_LIMIT_MS,
    socketTimeout: BRIEF_CONNECTION_LIMIT_MS,
    disconnectTimeout: 0,
    enableReadyCheck: false,
    retryStrategy: () => null,
  }).on('error', () => undefined);
  try {
    return await ask(client);
  } finally {
    client.disconnect();
  }
}

/** All of them, or it throws: ioredis forgets a lost node for a moment, and the rest are not the whole store. */
export function primariesOf(client: RedisClient): Redis[] {
  if (!(client instanceof Cluster)) return [client];
  const owners = new Set<string | undefined>();
  client.slots.forEach(([owner]) => owners.add(owner));
  const primaries = client.nodes('master');
  if (primaries.length < Math.max(1, owners.size)) {
    throw new EngineUnavailableError('a primary of the cluster is not connected');
  }
  return primaries;
}

export const addressOf = ({ options }: Redis): string => `${options.host ?? ''}:${options.port ?? ''}`;
