// What `--json` prints. A figure that a run did not measure is null.
import type { FloorName } from '../load/floors.js';
import type { LoadShape } from '../scenarios/scenario.js';

export interface Sample {
  /** Of measured load so far. */
  readonly seconds: number;
  readonly rate: number;
  readonly errorRate: number;
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
  /** These two are in the order of `servers`. */
  readonly cores: number[];
  readonly rssBytes: number[];
}

export interface Round {
  readonly cpuMicros: number | null;
  readonly floorMicros: number | null;
  readonly ratio: number | null;
}

export interface ServerCost {
  readonly name: string;
  /** For one operation. */
  readonly cpuMicros: number | null;
  readonly cores: number;
  readonly rssBytes: number;
  /** The median of the run's last quarter less that of its second, once there are enough samples. */
  readonly rssGrowthBytes: number | null;
}

export interface BenchResult {
  readonly version: 1;
  readonly scenario: string;
  readonly relay: string;
  readonly machine: string;
  readonly load: LoadShape & { readonly workers: number; readonly rate: number | null };
  readonly seconds: number;
  readonly operations: number;
  readonly rate: number;
  readonly p50Ms: number | null;
  readonly p99Ms: number | null;
  readonly maxMs: number | null;
  readonly errors: Record<string, number>;
  readonly unsent: number;
  readonly lost: number;
  /** Of all servers for one operation. Like `micros` and `ratio`, it is the median of the rounds. */
  readonly cpuMicros: number | null;
  readonly floor: {
    readonly name: FloorName;
    readonly micros: number | null;
    readonly ratio: number | null;
    /** Whether every process shared one core while the cost was measured. */
    readonly pinned: boolean;
  } | null;
  /** The router named by `--beside`. */
  readonly beside: {
    readonly cpuMicros: number | null;
    readonly ratio: number | null;
    readonly errors: number;
  } | null;
  readonly rounds: Round[];
  readonly servers: ServerCost[];
  readonly stored: number | null;
  readonly redisBytesPerMessage: number | null;
  readonly idleClients: number | null;
  readonly rssBytesPerIdleClient: number | null;
  readonly generator: { readonly busy: number; readonly bottleneck: boolean };
  readonly series: Sample[];
}
