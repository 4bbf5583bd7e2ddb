import { setTimeout as sleep } from 'node:timers/promises';
import { type Job, type Processor, Queue, Worker } from 'bullmq';
import type { Name } from '@waystation/crypto';
import { EngineUnavailableError } from '../engine.js';
import type { JobQueue, Jobs, QueuePolicy, Work } from '../jobs.js';
import type { EngineObserver } from '../observer.js';
import type { RedisAddress } from './address.js';
import { type Client, createClient } from './client.js';
import { Deadline } from './deadline.js';
import { JOBS_PREFIX } from './layout.js';

/** BullMQ would wait for a Redis that is away for as long as it takes. */
const CLOSE_LIMIT_MS = 1000;

interface Repeating {
  readonly everyMs: number;
  readonly queue: Queue;
}

/** One BullMQ queue for each kind of job, so that a job goes only to the replicas that can do it. */
export class RedisJobs implements Jobs {
  readonly #repeating: Repeating[] = [];
  readonly #opened: { queue: Queue; worker: Worker }[] = [];
  readonly #deadline = new Deadline();
  #client: Client | undefined;

  constructor(
    private readonly address: RedisAddress,
    private readonly observer: EngineObserver,
  ) {}

  get working(): boolean {
    return (this.#client?.status ?? 'ready') === 'ready';
  }

  repeat(name: string, everyMs: number, task: () => Promise<void>): void {
    const job = { everyMs, queue: this.#open(name, 1, () => task().catch(this.#report)) };
    this.#repeating.push(job);
    schedule(job);
  }

  queue(name: string, { maxJobs, concurrency, attempts, backoffMs }: QueuePolicy, work: Work): JobQueue {
    const queue = this.#open(name, concurrency, async (job: Job) => {
      const outcome = await work(job.name as Name, job.attemptsMade + 1 >= attempts).catch(this.#report);
      // BullMQ stores an error's text, so the work's own errors stop here.
      if (outcome !== 'done') throw new Error('retry');
    });
    const add = async (subject: Name, delay: number): Promise<boolean> => {
      if ((await queue.getJobCountByTypes('delayed', 'waiting', 'active')) >= maxJobs) return false;
      await queue.add(subject, null, {
        delay,
        attempts,
        backoff: { type: 'exponential', delay: backoffMs },
        deduplication: { id: subject, keepLastIfActive: true },
        removeOnComplete: true,
        removeOnFail: true,
        stackTraceLimit: 0,
      });
      return true;
    };
    return {
      // This connection holds commands through an outage, and they must not pile up.
      add: (subject, delayMs) =>
        this.#deadline.retrying(() =>
          this.working ? add(subject, delayMs) : Promise.reject(new Error('not connected')),
        ),
    };
  }

  /** Schedules live in Redis, and go when it comes back empty. */
  reschedule(): void {
    this.#repeating.forEach(schedule);
  }

  async stop(): Promise<void> {
    const closed = Promise.allSettled(
      this.#opened.flatMap(({ queue, worker }) => [worker.close(true), queue.close()]),
    );
    await Promise.race([closed, sleep(CLOSE_LIMIT_MS, undefined, { ref: false })]);
    this.#client?.disconnect();
  }

  #open(name: string, concurrency: number, run: Processor): Queue {
    this.#client ??= createClient(this.address, 'jobs');
    const options = { connection: this.#client, prefix: JOBS_PREFIX, skipVersionCheck: true };
    const queue = new Queue(name, { ...options, streams: { events: { maxLen: 10 } } });
    const worker = new Worker(name, run, { ...options, concurrency, runRetryDelay: 1000 });
    // These are connection faults, which `working` reports.
    queue.on('error', () => undefined);
    worker.on('error', () => undefined);
    this.#opened.push({ queue, worker });
    return queue;
  }

  readonly #report = (error: unknown): void => {
    if (!(error instanceof EngineUnavailableError)) this.observer.failed(error);
  };
}

function schedule({ queue, everyMs }: Repeating): void {
  const template = { opts: { removeOnComplete: true, removeOnFail: true } };
  // If this fails Redis is away, and its return schedules the job again.
  queue.upsertJobScheduler(queue.name, { every: everyMs }, template).catch(() => undefined);
}
