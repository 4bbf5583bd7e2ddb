import {
  BUS_DROPS,
  type Engine,
  type EngineObserver,
  MemoryEngine,
  RedisRefusedError,
  openRedisEngine,
} from '@waystation/engine';
import type { RelayIdentity } from '@waystation/identity';
import type { Log, Metrics } from '@waystation/observe';
import { OperatorError } from '@waystation/settings';
import { DEFAULT_CAPACITY_BYTES } from './quotas/metered-mailboxes.js';
import { redisMetrics } from './redis-metrics.js';
import type { StorageSettings } from './settings.js';

/** The embedded engine's room for logins, nonces and routes, beside the capacity for mail. */
const RESERVE = { shareOfCapacity: 0.25, leastBytes: 64 * 1024 ** 2 };

export async function openEngine(
  settings: StorageSettings,
  identity: RelayIdentity,
  log: Log,
  metrics: Metrics,
): Promise<Engine> {
  const drops = metrics.drops('engine', BUS_DROPS);
  const observer: EngineObserver = {
    warn: (message) => log.warn(message),
    dropped: (reason, count) => drops.count(reason, count),
    failed: (error) => log.error('A background task failed.', error),
  };
  if (!settings.redis) {
    const capacity = settings.capacity ?? DEFAULT_CAPACITY_BYTES;
    return new MemoryEngine({
      observer,
      reserveBytes: Math.max(RESERVE.leastBytes, capacity * RESERVE.shareOfCapacity),
    });
  }
  try {
    const engine = await openRedisEngine({
      address: settings.redis,
      minReplicas: settings.redisMinReplicas,
      allowUnsafe: settings.allowUnsafeRedis,
      secret: identity.secret,
      fingerprint: identity.fingerprint,
      observer: { ...observer, measured: redisMetrics(metrics) },
    });
    engine.onRecovered(() => log.info('Redis is answering.'));
    return engine;
  } catch (error) {
    throw error instanceof RedisRefusedError ? new OperatorError(error.message) : error;
  }
}
