import type { Jobs } from '../jobs.js';
import type { EngineObserver } from '../observer.js';

export class TimerJobs implements Jobs {
  readonly #timers: NodeJS.Timeout[] = [];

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

  stop(): void {
    this.#timers.forEach(clearInterval);
  }
}
