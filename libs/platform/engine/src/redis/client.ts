import { Cluster, Redis, type RedisOptions } from 'ioredis';
import { EngineUnavailableError } from '../engine.js';
import type { RedisAddress, RedisNode } from './address.js';
import { keepName, tlsOptionsFor } from './tls.js';

export type RedisClient = Redis | Cluster;
export type Login = Pick<RedisAddress, 'username' | 'password'>;

/** How long a connection may owe a reply before it is made anew, since a frozen server sends no reset. */
const SILENCE_LIMIT_MS = 3000;
/** The same for BullMQ, which blocks for up to 10 s at a time. */
const JOBS_SILENCE_LIMIT_MS = 15_000;
const CONNECT_LIMIT_MS = 2000;
/** Sentinels are asked in turn, so one that is silent delays every failover by this much. */
const SENTINEL_ANSWER_LIMIT_MS = 1000;
/** For the connections on which Sentinels announce a failover. ioredis would wait a minute. */
const SENTINEL_WATCH_RETRY_MS = 1000;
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
  const { kind, nodes, username, password, db } = address;
  const tls = tlsOptionsFor(address);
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
          dnsLookup: (name, callback) => keepName(address, name, callback),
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
          ...(kind === 'standalone' ? nodes[0] : sentinelOptions(address)),
        });
  return client.on('error', () => undefined);
}

/** Sentinels may know the data nodes' user, or only have a password. */
export function sentinelLoginsOf({ username, password, sentinelPassword = password }: RedisAddress): Login[] {
  const users = username === undefined ? [undefined] : [undefined, username];
  return users.map((user) => ({ username: user, password: sentinelPassword }));
}

function sentinelOptions(address: RedisAddress): Partial<RedisOptions> {
  const logins = sentinelLoginsOf(address);
  return {
    sentinels: [...address.nodes],
    name: address.primary,
    sentinelPassword: logins[0]?.password,
    sentinelTLS: tlsOptionsFor(address),
    enableTLSForSentinelMode: address.tls,
    // It is called on the client's own options once every Sentinel has failed, and the next round takes the other login.
    sentinelRetryStrategy(this: RedisOptions, attempt: number): number {
      this.sentinelUsername = logins.find(({ username }) => username !== this.sentinelUsername)?.username;
      return reconnectDelayMs(attempt);
    },
    sentinelReconnectStrategy: () => SENTINEL_WATCH_RETRY_MS,
    sentinelCommandTimeout: SENTINEL_ANSWER_LIMIT_MS,
    failoverDetector: true,
  };
}

/** Makes a connection anew. One that is not ready is being made already. */
export function reconnect(client: RedisClient): void {
  if (client.status === 'ready') client.disconnect(true);
}

/** Asks one node something over a connection of its own. Rejects with that connection's first error, if any. */
export async function askBriefly<T>(
  address: RedisAddress,
  node: RedisNode,
  ask: (node: Redis) => Promise<T>,
  limitMs = BRIEF_CONNECTION_LIMIT_MS,
): Promise<T> {
  let connectionError: unknown;
  const client = new Redis({
    ...node,
    username: address.username,
    password: address.password,
    tls: tlsOptionsFor(address),
    connectTimeout: limitMs,
    socketTimeout: limitMs,
    disconnectTimeout: 0,
    enableReadyCheck: false,
    retryStrategy: () => null,
  }).on('error', (error) => (connectionError ??= error));
  try {
    return await ask(client);
  } catch (error) {
    throw connectionError ?? error;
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
