import type { JobQueue, Jobs, QueuePolicy, Work } from '../jobs.js';
import type { EngineObserver } from '../observer.js';
import { TimerQueue } from './queue.js';

export class TimerJobs implements Jobs {
  readonly #timers: NodeJS.Timeout[] = [];
  readonly #queues: TimerQueue[] = [];

  constructor(private readonly observer: EngineObserver) {}

  repeat(_name: string, everyMs: number, task: () => Promise<void>): void {
    let running = false;
    const run = (): void => {
      if (running) return;
      running = true;
      void task()
        .catch((error: unknown) => this.observer.failed(error))
        .finally(() => (running = false));
    };
    this.#timers.push(setInterval(run, everyMs));
  }

  queue(_name: string, policy: QueuePolicy, work: Work): JobQueue {
    const queue = new TimerQueue(policy, work, this.observer);
    this.#queues.push(queue);
    return queue;
  }

  stop(): void {
    for (const queue of this.#queues) queue.stop();
    this.#timers.forEach(clearInterval);
  }
}
