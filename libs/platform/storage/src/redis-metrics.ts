import type { EngineObserver } from '@waystation/engine';
import type { Metrics } from '@waystation/observe';

type Measured = NonNullable<EngineObserver['measured']>;

/** Exports what the engine sees of Redis anyway, so a scrape costs Redis nothing. */
export function redisMetrics(metrics: Metrics): Measured {
  let shards: Parameters<Measured>[0] = [];
  const total = (field: 'usedBytes' | 'maxBytes') => shards.reduce((sum, shard) => sum + shard[field], 0);
  metrics.gauge('redis_used_bytes', 'Memory in use on all Redis primaries.', () => total('usedBytes'));
  metrics.gauge('redis_max_bytes', 'The sum of maxmemory on all Redis primaries.', () => total('maxBytes'));
  metrics.gauge('redis_fullest_shard_ratio', 'The highest share of maxmemory in use on any primary.', () =>
    Math.max(0, ...shards.map(({ usedBytes, maxBytes }) => (maxBytes > 0 ? usedBytes / maxBytes : 0))),
  );
  const roundTrip = metrics.seconds('redis_round_trip_seconds', 'Time for Redis to answer a probe.');
  return (latest, roundTripMs) => {
    shards = latest;
    roundTrip.observe(roundTripMs / 1000);
  };
}
