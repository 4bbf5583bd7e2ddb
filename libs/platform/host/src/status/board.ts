import type { ReplicaId } from '@waystation/engine';
import { BUSY, CHARTS, LINES, MEMORY } from './charts.js';
import type { Report } from './report.js';
import type { ReplicaView, StatusView } from './view.js';

export const REPORT_INTERVAL_MS = 3000;
const HISTORY_MS = 15 * 60_000;
const SILENT_AFTER_MS = 3.5 * REPORT_INTERVAL_MS;
const FORGET_AFTER_MS = 2 * 60_000;
/** The status in a replica's last report. */
export const STOPPED = 'stopped';

interface Moment extends Pick<Report, 'readings' | 'drops'> {
  readonly atMs: number;
}

/** The latest report of each replica, and the recent past of them all together. */
export class Board {
  readonly #heard = new Map<ReplicaId, { report: Report; atMs: number }>();
  #history: Moment[] = [];
  #newDrops: Report['drops'] = {};

  constructor(private readonly self: ReplicaId) {}

  hear(from: ReplicaId, report: Report, nowMs: number): void {
    addTo(this.#newDrops, report.drops);
    if (report.status === STOPPED) this.#heard.delete(from);
    else this.#heard.set(from, { report, atMs: nowMs });
  }

  /** The reports of the replicas that have been heard lately. */
  live(nowMs: number): Report[] {
    return [...this.#heard.values()]
      .filter(({ atMs }) => nowMs - atMs < SILENT_AFTER_MS)
      .map(({ report }) => report);
  }

  /** Adds a point to each chart. */
  record(nowMs: number): void {
    for (const [id, { atMs }] of this.#heard) if (nowMs - atMs > FORGET_AFTER_MS) this.#heard.delete(id);
    const [live, readings]: [Report[], Report['readings']] = [this.live(nowMs), {}];
    for (const { metric, across } of LINES) {
      const values = live.flatMap((report) => report.readings[metric] ?? []);
      if (values.length > 0) {
        readings[metric] = values.reduce((a, b) => (across === 'sum' ? a + b : Math.max(a, b)));
      }
    }
    this.#history = this.#history.filter(({ atMs }) => nowMs - atMs < HISTORY_MS);
    this.#history.push({ atMs: nowMs, readings, drops: this.#newDrops });
    this.#newDrops = {};
  }

  view(nowMs: number): Omit<StatusView, 'engine'> {
    const charts = CHARTS.map(({ title, unit, lines }) => ({
      title,
      unit,
      lines: lines
        .map(({ label, metric }) => ({
          label,
          values: this.#history.map(({ readings }) => readings[metric] ?? null),
        }))
        .filter(({ values }) => values.some((value) => value !== null)),
    }));
    return {
      replicas: this.#replicas(nowMs),
      drops: this.#drops(),
      timesMs: this.#history.map(({ atMs }) => atMs),
      charts: charts.filter(({ lines }) => lines.length > 0),
    };
  }

  #replicas(nowMs: number): ReplicaView[] {
    const replicas = [...this.#heard].map(([id, { report, atMs }]) => {
      const { name, roles, status, problems, uptimeSeconds, readings } = report;
      const silent = nowMs - atMs >= SILENT_AFTER_MS;
      return {
        name,
        isSelf: id === this.self,
        roles,
        status: silent ? 'silent' : status,
        problems: silent ? [`Last heard ${Math.round((nowMs - atMs) / 1000)} s ago.`] : problems,
        uptimeSeconds,
        busyShare: silent ? undefined : readings[BUSY.metric],
        memoryBytes: silent ? undefined : readings[MEMORY.metric],
      };
    });
    return replicas.sort(
      (a, b) => a.roles.join().localeCompare(b.roles.join()) || a.name.localeCompare(b.name),
    );
  }

  #drops(): StatusView['drops'] {
    const totals: Report['drops'] = {};
    for (const { drops } of this.#history) addTo(totals, drops);
    return Object.entries(totals)
      .sort(([, a], [, b]) => b - a)
      .map(([key, count]) => {
        const [role = '', reason = ''] = key.split(' ');
        return { role, reason, count };
      });
  }
}

function addTo(totals: Record<string, number>, more: Record<string, number>): void {
  for (const [key, count] of Object.entries(more)) totals[key] = (totals[key] ?? 0) + count;
}
