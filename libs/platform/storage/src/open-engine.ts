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
import { OperatorError, sizeText } from '@waystation/settings';
import { limitHeapGrowth } from './heap-growth.js';
import { memoryLimits, planMemory } from './memory-plan.js';
import { withRedisAccess } from './redis-access.js';
import { redisMetrics } from './redis-metrics.js';
import type { StorageSettings } from './settings.js';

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
    failed: (error, role = 'host') => log.fault(role, 'A background task failed.', error),
  };
  if (!settings.redis) return openEmbeddedEngine(settings, observer, metrics);
  try {
    const engine = await openRedisEngine({
      address: withRedisAccess(settings.redis, settings),
      minReplicas: settings.redisMinReplicas,
      allowUnsafe: settings.allowUnsafeRedis,
      secret: identity.secret,
      fingerprint: identity.fingerprint,
      observer: { ...observer, measured: redisMetrics(metrics, settings.redisMinReplicas) },
    });
    engine.onRecovered(() => log.info('Redis is answering.'));
    return engine;
  } catch (error) {
    throw error instanceof RedisRefusedError ? new OperatorError(error.message) : error;
  }
}

function openEmbeddedEngine(
  { capacity }: StorageSettings,
  observer: EngineObserver,
  metrics: Metrics,
): Engine {
  const { capacityBytes, reserveBytes, heapRoomBytes } = planMemory(capacity, memoryLimits());
  if (capacity !== undefined && capacityBytes > heapRoomBytes) {
    observer.warn(
      `--capacity ${sizeText(capacity)} may not fit the heap, which has room for ${sizeText(heapRoomBytes)} of small messages. Mail beyond that is refused. Lower --capacity, or raise --max-old-space-size in NODE_OPTIONS.`,
    );
  }
  limitHeapGrowth();
  const engine = new MemoryEngine({ observer, reserveBytes, heapRoomBytes, roomBytes: capacityBytes });
  metrics.gauge(
    'mail_heap_ratio',
    "The share of the heap's room for mail that is in use.",
    () => 1 - engine.freeBytesFor(0) / heapRoomBytes,
  );
  return engine;
}
