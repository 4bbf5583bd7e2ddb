import type { Metrics } from '@waystation/observe';
import { type ChartLine, LINES } from './charts.js';
import type { StatusReport } from './report.js';

/** Reads this process's metrics, and turns running totals into what has happened since the last time. */
export class Sampler {
  readonly #totals = new Map<string, number>();
  #sampledAtMs: number | undefined;

  constructor(private readonly metrics: Metrics) {}

  async sample(nowMs: number): Promise<Pick<StatusReport, 'readings' | 'drops' | 'pools'>> {
    const seconds = (nowMs - (this.#sampledAtMs ?? NaN)) / 1000;
    this.#sampledAtMs = nowMs;
    const readings: StatusReport['readings'] = {};
    const drops: StatusReport['drops'] = {};
    for (const line of LINES) {
      const value = await this.#read(line, seconds);
      if (Number.isFinite(value)) readings[line.metric] = Number(value.toPrecision(4));
    }
    for (const { labels, value } of await this.metrics.read('drops_total')) {
      const key = [labels.role, labels.reason].join(' ');
      const count = this.#growth(key, value);
      if (count > 0) drops[key] = count;
    }
    return { readings, drops, pools: await this.#pools() };
  }

  async #pools(): Promise<StatusReport['pools']> {
    const used = await this.metrics.read('pool_used_ratio');
    const heaviest = await this.metrics.read('pool_heaviest_ratio');
    if (used.length === 0) return undefined;
    const rounded = (value = 0): number => Number(value.toFixed(4));
    return Object.fromEntries(
      used.map(({ labels, value }, i) => [
        String(labels.pool),
        [rounded(value), rounded(heaviest[i]?.value)],
      ]),
    );
  }

  /** Not finite where there is nothing to report: no such metric, a first rate, or the mean of nothing. */
  async #read({ metric, reading }: ChartLine, seconds: number): Promise<number> {
    const growthOf = async (name: string) => this.#growth(name, await this.#sum(name));
    if (reading === 'level') return this.#sum(metric);
    if (reading === 'peak') return Math.max(...(await this.metrics.read(metric)).map(({ value }) => value));
    if (reading === 'rate') return (await growthOf(metric)) / seconds;
    return (await growthOf(`${metric}_sum`)) / (await growthOf(`${metric}_count`));
  }

  async #sum(metric: string): Promise<number> {
    const samples = await this.metrics.read(metric);
    return samples.length > 0 ? samples.reduce((sum, { value }) => sum + value, 0) : NaN;
  }

  #growth(key: string, total: number): number {
    const before = this.#totals.get(key) ?? 0;
    this.#totals.set(key, total);
    return total - before;
  }
}
