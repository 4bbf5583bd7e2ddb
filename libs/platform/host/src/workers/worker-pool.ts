// The first process accepts each connection and hands it to the next worker in turn, as node:cluster does.
import cluster from 'node:cluster';
import { RelayIdentity } from '@waystation/identity';
import type { ListenerDirectory } from '@waystation/net';
import {
  type Health,
  type Log,
  type Metrics,
  type MetricsSnapshot,
  type OtherProcesses,
  isReady,
  totalsOf,
} from '@waystation/observe';
import { OperatorError, messageOf } from '@waystation/settings';
import { WORKER_COMMAND } from '../role.js';
import type { HostSettings } from '../settings.js';
import { HEARTBEAT_MS, type Listeners } from './messages.js';
import { WorkerHandle } from './worker-handle.js';

/** A worker that misses this many heartbeats is frozen, and the connections that it is given would hang. */
const MOST_SILENT_CHECKS = 10_000 / HEARTBEAT_MS;
/** Loading takes long where many start at once. */
const MOST_SILENT_CHECKS_AT_START = 120_000 / HEARTBEAT_MS;
/** The least time between two starts in one place, for a worker that cannot start. */
const RESTART_INTERVAL_MS = 1000;

export interface PoolParts {
  readonly directory: ListenerDirectory;
  readonly health: Health;
  readonly log: Log;
  readonly metrics: Metrics;
}

/** Keeps `--workers` processes running, and makes their readiness and metrics part of this process's. */
export class WorkerPool implements OtherProcesses {
  busiestSeconds = 0;
  readonly #identityText: string;
  readonly #workers = new Set<WorkerHandle>();
  /** What workers that have ended had counted, so that no counter goes back. */
  #formerTotals: MetricsSnapshot = [];
  #checks: NodeJS.Timeout | undefined;
  #ownUse = performance.eventLoopUtilization();
  #hasBeenWhole = false;
  #isStopping = false;

  constructor(
    private readonly settings: HostSettings,
    private readonly parts: PoolParts,
  ) {
    this.#identityText = RelayIdentity.keylessText(settings.dataDir);
  }

  /** Resolves once all of them listen. */
  async start(): Promise<void> {
    const { directory, health, metrics } = this.parts;
    if (!cluster.isPrimary) {
      throw new OperatorError("--workers cannot run under a process manager's cluster mode.");
    }
    cluster.schedulingPolicy = cluster.SCHED_RR;
    cluster.setupPrimary({ args: [WORKER_COMMAND], serialization: 'advanced' });
    this.#checks = setInterval(() => this.#check(), HEARTBEAT_MS);
    const first = Array.from({ length: this.settings.workers }, () => this.#fork());
    try {
      const [{ listeners } = { listeners: [] }] = await Promise.all(
        first.map((worker) => this.#publish(worker)),
      );
      for (const { service, address } of listeners) directory.announce(service, address);
    } catch (error) {
      await this.stop(0);
      throw error;
    }
    for (const worker of first) void this.#replaceWhenEnded(worker);
    health.check('unready', () => (this.#canServe() ? [] : this.#problems()));
    health.check('degraded', () => (this.#canServe() ? this.#problems() : []));
    metrics.include(this);
  }

  async snapshots(): Promise<MetricsSnapshot[]> {
    await Promise.all([...this.#workers].map((worker) => worker.scrape()));
    return [...[...this.#workers].map(({ snapshot }) => snapshot), this.#formerTotals];
  }

  async stop(delayMs: number): Promise<void> {
    this.#isStopping = true;
    await Promise.all([...this.#workers].map((worker) => worker.stop(delayMs)));
    clearInterval(this.#checks);
  }

  get #readyCount(): number {
    return [...this.#workers].filter(({ readiness }) => isReady(readiness)).length;
  }

  /** At first it takes all of them, since one that is not ready yet is given connections too. */
  #canServe(): boolean {
    this.#hasBeenWhole ||= this.#readyCount === this.settings.workers;
    return this.#hasBeenWhole && this.#readyCount > 0;
  }

  #problems(): string[] {
    const { workers } = this.settings;
    const problems = [...this.#workers].flatMap(({ readiness }) => readiness.problems);
    const missing = this.#isStopping ? 0 : workers - this.#readyCount;
    return missing > 0 ? [...problems, `${missing} of ${workers} workers are not ready.`] : problems;
  }

  #fork(): WorkerHandle {
    const start = {
      type: 'start',
      settings: this.settings,
      identityText: this.#identityText,
      document: this.parts.directory.document,
    } as const;
    const worker: WorkerHandle = new WorkerHandle(start, (charges) => {
      for (const other of this.#workers) if (other !== worker) other.send({ type: 'charges', charges });
    });
    this.#workers.add(worker);
    return worker;
  }

  async #publish(worker: WorkerHandle): Promise<Listeners> {
    const started = await worker.started;
    for (const [protocol, entry] of Object.entries(started.document)) {
      this.parts.directory.publish(protocol, entry);
    }
    return started;
  }

  async #replaceWhenEnded(worker: WorkerHandle): Promise<void> {
    const { log } = this.parts;
    const startedAtMs = performance.now();
    const how = await worker.ended;
    this.#hasBeenWhole ||= this.#readyCount === this.settings.workers;
    this.#workers.delete(worker);
    this.#formerTotals = totalsOf([this.#formerTotals, worker.snapshot]);
    const replace = (): void => {
      if (this.#isStopping) return;
      log.fault('host', 'A worker has ended, and is being replaced.', how);
      const next = this.#fork();
      this.#publish(next).catch((error: unknown) => this.#isStopping || log.warn(messageOf(error)));
      void this.#replaceWhenEnded(next);
    };
    setTimeout(replace, Math.max(0, startedAtMs + RESTART_INTERVAL_MS - performance.now())).unref();
  }

  #check(): void {
    const use = performance.eventLoopUtilization();
    const { utilization, active, idle } = performance.eventLoopUtilization(use, this.#ownUse);
    this.#ownUse = use;
    const busiestShare = Math.max(utilization, ...[...this.#workers].map(({ busyShare }) => busyShare));
    this.busiestSeconds += (busiestShare * (active + idle)) / 1000;
    for (const worker of this.#workers) {
      const most = worker.readiness.status === 'starting' ? MOST_SILENT_CHECKS_AT_START : MOST_SILENT_CHECKS;
      if (++worker.silentChecks > most) worker.kill();
    }
  }
}
