import type { RedisReading } from '@waystation/engine';
import type { Metrics } from '@waystation/observe';

/** Exports what the engine sees of Redis anyway, so a scrape costs Redis nothing. */
export function redisMetrics(metrics: Metrics, minReplicas: number): (reading: RedisReading) => void {
  let shards: RedisReading['shards'] = [];
  let latest: RedisReading | undefined;
  const total = (field: 'usedBytes' | 'maxBytes') => shards.reduce((sum, shard) => sum + shard[field], 0);
  metrics.gauge('redis_used_bytes', 'Memory in use on all Redis primaries.', () => total('usedBytes'));
  metrics.gauge('redis_max_bytes', 'The sum of maxmemory on all Redis primaries.', () => total('maxBytes'));
  metrics.gauge('redis_fullest_shard_ratio', 'The highest share of maxmemory in use on any primary.', () =>
    Math.max(0, ...shards.map(({ usedBytes, maxBytes }) => (maxBytes > 0 ? usedBytes / maxBytes : 0))),
  );
  const roundTrip = metrics.seconds('redis_round_trip_seconds', 'Time for Redis to answer a probe.');
  metrics.gauge(
    'redis_replicas',
    'The replicas that keep up with the Redis primary that has fewest.',
    () => latest?.fewestReplicas ?? NaN,
  );
  metrics.gauge('redis_min_replicas', 'The value of --redis-min-replicas.', () => minReplicas);
  metrics.gauge('redis_unsafe', 'Whether the Redis in use is known to snapshot, log or evict.', () =>
    Number(latest?.isUnsafe ?? false),
  );
  metrics.gauge(
    'redis_contents_start_time_seconds',
    'When Redis, or any shard of it, was last found empty.',
    () => latest?.contentsStartAt ?? NaN,
  );
  const losses = metrics.counter(
    'redis_losses_total',
    'Times that this replica was the first to find Redis emptied.',
  );
  return (reading) => {
    latest = reading;
    shards = reading.shards;
    roundTrip.observe(reading.roundTripMs / 1000);
    if (reading.wasEmptied) losses.count();
  };
}
