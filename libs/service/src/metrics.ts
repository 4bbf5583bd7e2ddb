// The only module that knows prom-client. Every label has a closed list of values, so the number of series is fixed.
import * as prom from 'prom-client';

const PREFIX = 'waystation_';
const SECONDS_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5];

export interface Counter {
  count(amount?: number): void;
}

export interface CounterBy<Value extends string> {
  count(value: Value, amount?: number): void;
}

export interface Histogram {
  observe(seconds: number): void;
}

/** Counting is a plain addition, which the packet path can afford. prom-client sees it at the next scrape. */
interface Series {
  readonly labels: Record<string, string>;
  total: number;
}

/** Names are given without the `waystation_` prefix. */
export class Metrics {
  readonly #registry = new prom.Registry();
  readonly #counters = new Map<string, Series[]>();

  get contentType(): string {
    return this.#registry.contentType;
  }

  /** Adds CPU, memory, garbage collection and event loop delay. */
  watchProcess(): void {
    prom.collectDefaultMetrics({
      register: this.#registry,
      prefix: PREFIX,
      eventLoopMonitoringPrecision: 50,
    });
    // These gauges have labels without a closed list, or names that Prometheus keeps for counters.
    for (const { name } of this.#registry.getMetricsAsArray()) {
      if (name.startsWith(`${PREFIX}nodejs_active_`)) this.#registry.removeSingleMetric(name);
    }
  }

  counter(name: string, help: string): Counter {
    const series = this.#addSeries(name, help, {});
    return { count: (amount = 1) => void (series.total += amount) };
  }

  counterBy<Value extends string>(
    name: string,
    help: string,
    label: string,
    values: readonly Value[],
    fixedLabels: Record<string, string> = {},
  ): CounterBy<Value> {
    const entries = values.map((value) => [
      value,
      this.#addSeries(name, help, { ...fixedLabels, [label]: value }),
    ]);
    const series = Object.fromEntries(entries) as Record<Value, Series>;
    return { count: (value, amount = 1) => void (series[value].total += amount) };
  }

  /** Where a role counts all that it drops or refuses. Each reason starts at zero. */
  drops<Reason extends string>(role: string, reasons: readonly Reason[]): CounterBy<Reason> {
    return this.counterBy('drops_total', 'Packets and requests dropped or refused.', 'reason', reasons, {
      role,
    });
  }

  gauge(name: string, help: string, read: () => number | Promise<number>): void {
    new prom.Gauge({
      name: PREFIX + name,
      help,
      registers: [this.#registry],
      async collect() {
        this.set(await read());
      },
    });
  }

  secondsBy<Value extends string>(
    name: string,
    help: string,
    label: string,
    values: readonly Value[],
  ): Record<Value, Histogram> {
    const histogram = new prom.Histogram({
      name: PREFIX + name,
      help,
      labelNames: [label],
      buckets: SECONDS_BUCKETS,
      registers: [this.#registry],
    });
    for (const value of values) histogram.zero({ [label]: value });
    return Object.fromEntries<Histogram>(values.map((value) => [value, histogram.labels(value)])) as Record<
      Value,
      Histogram
    >;
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }

  #addSeries(name: string, help: string, labels: Record<string, string>): Series {
    const family = this.#counters.get(name) ?? [];
    if (!this.#counters.has(name)) {
      this.#counters.set(name, family);
      new prom.Counter({
        name: PREFIX + name,
        help,
        labelNames: Object.keys(labels),
        registers: [this.#registry],
        collect() {
          this.reset();
          for (const series of family) this.inc(series.labels, series.total);
        },
      });
    }
    const series = { labels, total: 0 };
    family.push(series);
    return series;
  }
}
