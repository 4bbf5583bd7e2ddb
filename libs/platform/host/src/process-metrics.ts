import type { Engine } from '@waystation/engine';
import { type Health, type Metrics, isReady } from '@waystation/observe';
import { memoryLimits } from '@waystation/storage';

/** The metrics that every process has, whatever its roles. */
export function addProcessMetrics(metrics: Metrics, health: Health, engine: Engine, version: string): void {
  metrics.watchProcess();
  metrics.gauge(
    'memory_limit_bytes',
    "The container's memory limit, or 0.",
    () => memoryLimits().containerBytes ?? 0,
  );
  metrics.gauge('ready', 'Whether /readyz gives 200.', () => Number(isReady(health.readiness())));
  metrics.gauge('degraded', 'Whether /readyz gives 200, but names a problem.', () =>
    Number(health.readiness().status === 'degraded'),
  );
  metrics.gaugeBy(
    'build_info',
    'Always 1. Its label is the version that runs.',
    'version',
    [version],
    () => 1,
  );
  metrics.gauge(
    'engine_up',
    'Whether every connection to the engine works.',
    () => Number(engine.problems().length === 0),
    'min',
  );
}
