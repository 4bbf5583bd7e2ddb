// Several processes' metrics as those of one. Counters and histograms add up, and each gauge has its own rule.
import * as prom from 'prom-client';

export type MetricsSnapshot = Awaited<ReturnType<prom.Registry['getMetricsAsJSON']>>;

/** `first` is for what every process reads alike. */
export type MergeRule = 'first' | 'sum' | 'min' | 'max';

export interface OtherProcesses {
  snapshots(): Promise<MetricsSnapshot[]>;
  /** The event loop's working time, of whichever process was busiest at each moment. */
  readonly busiestSeconds: number;
}

export function merge(snapshots: MetricsSnapshot[]): prom.Registry {
  // prom-client would leave out the start time, which alerts need.
  const withNoneLeftOut = (snapshot: MetricsSnapshot): MetricsSnapshot =>
    snapshot.map((metric) => (metric.aggregator === 'omit' ? { ...metric, aggregator: 'first' } : metric));
  return prom.AggregatorRegistry.aggregate(snapshots.map(withNoneLeftOut));
}

/** The sums of the counters and histograms, without any gauge. */
export function totalsOf(snapshots: MetricsSnapshot[]): MetricsSnapshot {
  const isTotal = ({ type }: MetricsSnapshot[number]): boolean => String(type) !== 'gauge';
  return merge(snapshots.map((snapshot) => snapshot.filter(isTotal))).getMetricsAsArray() as MetricsSnapshot;
}
