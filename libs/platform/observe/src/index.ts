export { DropCounter, Drops } from './drops.js';
export { Health, type Readiness, isReady } from './health.js';
export { Log } from './log.js';
export { type Counter, type CounterBy, type Histogram, Metrics } from './metrics.js';
export { Refusal } from './refusal.js';
export { LIGHT_SHARE, type PoolUsage } from './pool-usage.js';
export { type MetricsSnapshot, type OtherProcesses, totalsOf } from './merged-metrics.js';
