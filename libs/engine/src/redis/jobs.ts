import { setTimeout as sleep } from 'node:timers/promises';
import { Queue, Worker } from 'bullmq';
import { EngineUnavailableError } from '../engine.js';
import type { Jobs } from '../jobs.js';
import type { EngineObserver } from '../observer.js';
import type { RedisAddress } from './address.js';
import { type Client, createClient } from './client.js';
import { JOBS_PREFIX } from './layout.js';

/** BullMQ would wait for a Redis that is away for as long as it takes. */
const CLOSE_LIMIT_MS = 1000;

interface Repeating {
  readonly everyMs: number;
  readonly queue: Queue;
  readonly worker: Worker;
}

/** One BullMQ queue for each kind of job, so that a job goes only to the replicas that can do it. */
export class RedisJobs implements Jobs {
  readonly #repeating: Repeating[] = [];
  #client: Client | undefined;

  constructor(
    private readonly address: RedisAddress,
    private readonly observer: EngineObserver,
  ) {}

  get working(): boolean {
    return (this.#client?.status ?? 'ready') === 'ready';
  }

  repeat(name: string, everyMs: number, task: () => Promise<void>): void {
    this.#client ??= createClient(this.address, 'jobs');
    const options = { connection: this.#client, prefix: JOBS_PREFIX, skipVersionCheck: true };
    const run = (): Promise<void> =>
      task().catch((error: unknown) => {
        if (!(error instanceof EngineUnavailableError)) this.observer.failed(error);
      });
    const queue = new Queue(name, { ...options, streams: { events: { maxLen: 10 } } });
    const worker = new Worker(name, run, { ...options, runRetryDelay: 1000 });
    // These are connection faults, which `working` reports.
    queue.on('error', () => undefined);
    worker.on('error', () => undefined);
    const job = { everyMs, queue, worker };
    this.#repeating.push(job);
    schedule(job);
  }

  /** Schedules live in Redis, and go when it comes back empty. */
  reschedule(): void {
    this.#repeating.forEach(schedule);
  }

  async stop(): Promise<void> {
    const closed = Promise.allSettled(
      this.#repeating.flatMap(({ queue, worker }) => [worker.close(true), queue.close()]),
    );
    await Promise.race([closed, sleep(CLOSE_LIMIT_MS, undefined, { ref: false })]);
    this.#client?.disconnect();
  }
}

function schedule({ queue, everyMs }: Repeating): void {
  const template = { opts: { removeOnComplete: true, removeOnFail: true } };
  // If this fails Redis is away, and its return schedules the job again.
  queue.upsertJobScheduler(queue.name, { every: everyMs }, template).catch(() => undefined);
}
