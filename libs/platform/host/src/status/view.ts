// What /status.json gives the status page. Both ship together, so this may change in any release.

export type Unit = 'count' | 'per second' | 'bytes' | 'bytes per second' | 'seconds' | 'share';

export interface ReplicaView {
  readonly name: string;
  readonly isSelf: boolean;
  readonly roles: readonly string[];
  /** As on /readyz, or `silent` if it has stopped reporting without a goodbye. */
  readonly status: string;
  readonly problems: readonly string[];
  readonly uptimeSeconds: number;
  readonly busyShare: number | undefined;
  readonly memoryBytes: number | undefined;
}

export interface ChartView {
  readonly title: string;
  readonly unit: Unit;
  /** One value for each of the view's `timesMs`, or null for a gap. */
  readonly lines: readonly { readonly label: string; readonly values: readonly (number | null)[] }[];
}

export interface PoolView {
  readonly name: string;
  readonly usedShare: number;
  readonly heaviestShare: number;
}

export interface StatusView {
  readonly engine: 'redis' | 'embedded';
  readonly replicas: readonly ReplicaView[];
  /** Over the time that the charts cover, from the most frequent. */
  readonly drops: readonly { readonly role: string; readonly reason: string; readonly count: number }[];
  /** Each pool on the replica where it is fullest, from the fullest. */
  readonly pools: readonly PoolView[];
  readonly timesMs: readonly number[];
  readonly charts: readonly ChartView[];
}
