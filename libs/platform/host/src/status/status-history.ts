import type { ReplicaId } from '@waystation/engine';
import { BUSY, CHARTS, LINES, MEMORY } from './charts.js';
import type { StatusReport } from './report.js';
import type { PoolView, ReplicaView, StatusView } from './view.js';

export const REPORT_INTERVAL_MS = 3000;
const HISTORY_MS = 15 * 60_000;
const SILENT_AFTER_MS = 3.5 * REPORT_INTERVAL_MS;
const FORGET_AFTER_MS = 2 * 60_000;
/** The status in a replica's last report. */
export const STOPPED = 'stopped';

interface Snapshot extends Pick<StatusReport, 'readings' | 'drops'> {
  readonly atMs: number;
}

/** The latest report of each replica, and the recent past of them all together. */
export class StatusHistory {
  readonly #latest = new Map<ReplicaId, { report: StatusReport; atMs: number }>();
  #snapshots: Snapshot[] = [];
  #newDrops: StatusReport['drops'] = {};

  constructor(private readonly self: ReplicaId) {}

  receive(from: ReplicaId, report: StatusReport, nowMs: number): void {
    addTo(this.#newDrops, report.drops);
    if (report.status === STOPPED) this.#latest.delete(from);
    else this.#latest.set(from, { report, atMs: nowMs });
  }

  /** The reports of the replicas that have reported lately. */
  live(nowMs: number): StatusReport[] {
    return [...this.#latest.values()]
      .filter(({ atMs }) => nowMs - atMs < SILENT_AFTER_MS)
      .map(({ report }) => report);
  }

  /** Adds a point to each chart. */
  record(nowMs: number): void {
    for (const [id, { atMs }] of this.#latest) if (nowMs - atMs > FORGET_AFTER_MS) this.#latest.delete(id);
    const live: StatusReport[] = this.live(nowMs);
    const readings: StatusReport['readings'] = {};
    for (const { metric, across } of LINES) {
      const values = live.flatMap((report) => report.readings[metric] ?? []);
      if (values.length > 0) {
        readings[metric] = values.reduce((a, b) => (across === 'sum' ? a + b : Math.max(a, b)));
      }
    }
    this.#snapshots = this.#snapshots.filter(({ atMs }) => nowMs - atMs < HISTORY_MS);
    this.#snapshots.push({ atMs: nowMs, readings, drops: this.#newDrops });
    this.#newDrops = {};
  }

  view(nowMs: number, wallMs = nowMs): Omit<StatusView, 'engine'> {
    const charts = CHARTS.map(({ title, unit, lines }) => ({
      title,
      unit,
      lines: lines
        .map(({ label, metric }) => ({
          label,
          values: this.#snapshots.map(({ readings }) => readings[metric] ?? null),
        }))
        .filter(({ values }) => values.some((value) => value !== null)),
    }));
    return {
      replicas: this.#replicas(nowMs),
      drops: this.#drops(),
      pools: this.#pools(nowMs),
      timesMs: this.#snapshots.map(({ atMs }) => Math.round(wallMs - nowMs + atMs)),
      charts: charts.filter(({ lines }) => lines.length > 0),
    };
  }

  #replicas(nowMs: number): ReplicaView[] {
    const replicas = [...this.#latest].map(([id, { report, atMs }]) => {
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

  #pools(nowMs: number): PoolView[] {
    const pools = new Map<string, PoolView>();
    for (const [name, [used, heaviest]] of this.live(nowMs).flatMap((report) =>
      Object.entries(report.pools ?? {}),
    )) {
      const { usedShare = 0, heaviestShare = 0 } = pools.get(name) ?? {};
      pools.set(name, {
        name,
        usedShare: Math.max(used, usedShare),
        heaviestShare: Math.max(heaviest, heaviestShare),
      });
    }
    return [...pools.values()].sort((a, b) => b.usedShare - a.usedShare || a.name.localeCompare(b.name));
  }

  #drops(): StatusView['drops'] {
    const totals: StatusReport['drops'] = {};
    for (const { drops } of this.#snapshots) addTo(totals, drops);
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
