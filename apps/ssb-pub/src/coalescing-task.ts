import { setTimeout as sleep } from 'node:timers/promises';

/** Background work that never runs twice at once. Requests made during a run cause one more run. */
export class CoalescingTask {
  #running: Promise<void> | undefined;
  #requested = false;
  #stopped = false;

  constructor(
    private readonly work: () => Promise<void>,
    private readonly onError: (error: unknown) => void,
    /** The wait before each run, in which more requests can gather. */
    private readonly delayMs = 0,
  ) {}

  request(): void {
    this.#requested = true;
    if (this.#stopped) return;
    this.#running ??= this.#run();
  }

  /** Waits for the run that is under way, and starts no other. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.#running;
  }

  async #run(): Promise<void> {
    do {
      await (this.delayMs > 0 ? sleep(this.delayMs) : undefined);
      this.#requested = false;
      await this.work().catch(this.onError);
    } while (this.#isDue());
    this.#running = undefined;
  }

  #isDue(): boolean {
    return this.#requested && !this.#stopped;
  }
}
