import { type Histogram, createHistogram } from 'node:perf_hooks';
import type { Outcomes } from '../load/worker.js';
import type { ServerProcess } from '../servers/processes.js';
import type { Sample } from './result.js';
import { sum } from './statistics.js';

const MAX_ERROR_KINDS = 20;

const msAt = (histogram: Histogram, percentile: number): number | null =>
  histogram.count > 0 ? histogram.percentile(percentile) / 1000 : null;

/** Keeps the totals of the measured load, and its course over time. */
export class Recorder {
  readonly series: Sample[] = [];
  readonly errors = new Map<string, number>();
  /** In the order of `servers`. */
  readonly cpuMicros: number[];
  seconds = 0;
  readonly #all = createHistogram();
  readonly #recent = createHistogram();
  #recentErrors = 0;
  #last = { atMs: 0, cpuMicros: [0] };

  constructor(private readonly servers: readonly ServerProcess[]) {
    this.cpuMicros = servers.map(() => 0);
  }

  get operations(): number {
    return this.#all.count;
  }

  get failures(): number {
    return sum([...this.errors.values()]);
  }

  get msSinceSample(): number {
    return performance.now() - this.#last.atMs;
  }

  latencyMs(percentile: number): number | null {
    return msAt(this.#all, percentile);
  }

  start(): void {
    this.#last = { atMs: performance.now(), cpuMicros: this.servers.map((one) => one.usage().cpuMicros) };
  }

  add({ latenciesMs, errors }: Outcomes): void {
    for (const ms of latenciesMs) {
      const micros = Math.max(1, Math.round(ms * 1000));
      this.#all.record(micros);
      this.#recent.record(micros);
    }
    this.#recentErrors += errors.length;
    for (const error of errors) {
      const reason = this.errors.has(error) || this.errors.size < MAX_ERROR_KINDS ? error : 'other';
      this.errors.set(reason, (this.errors.get(reason) ?? 0) + 1);
    }
  }

  sample(): Sample {
    const last = this.#last;
    const seconds = this.msSinceSample / 1000;
    const usages = this.servers.map((server) => server.usage());
    this.#last = { atMs: performance.now(), cpuMicros: usages.map(({ cpuMicros }) => cpuMicros) };
    const spent = usages.map(({ cpuMicros }, i) => cpuMicros - (last.cpuMicros[i] ?? 0));
    spent.forEach((micros, i) => (this.cpuMicros[i] = (this.cpuMicros[i] ?? 0) + micros));
    this.seconds += seconds;
    const sample = {
      seconds: this.seconds,
      rate: this.#recent.count / seconds,
      errorRate: this.#recentErrors / seconds,
      p50Ms: msAt(this.#recent, 50),
      p99Ms: msAt(this.#recent, 99),
      cores: spent.map((micros) => micros / 1e6 / seconds),
      rssBytes: usages.map(({ rssBytes }) => rssBytes),
    };
    this.#recent.reset();
    this.#recentErrors = 0;
    this.series.push(sample);
    return sample;
  }
}
