// Work that needs public-key operations waits here, so that it is done in order of priority and a little at a time.
import type { RouterDropCounter } from '../drops.js';

/** The least effort that counts, in bits. Chance alone gives a few. */
export const MIN_EFFORT = 8;
const MAX_EFFORT = 32;
export const MAX_WAITING = 8192;
/** How long a handshake may wait. By then a client that resends has done so. */
const MAX_WAIT_MS = 5000;
/** One turn in this many is kept for handshakes with no effort, as stock peers send them. */
const STOCK_TURN = 4;
/** How long jobs run at a stretch. Sockets are read between slices, and only a few dozen datagrams at a time. */
const SLICE_MS = 1;
/** The most jobs that wait for the store. Each has more public-key work to do when that answers. */
const MAX_UNFINISHED = 64;

/** A promise that it gives never rejects. */
export type HandshakeJob = () => Promise<void> | undefined;

interface QueuedJob {
  readonly job: HandshakeJob;
  readonly sinceMs: number;
}

/** First in, first out. */
class JobFifo {
  #jobs: QueuedJob[] = [];
  #leaving: QueuedJob[] = [];

  get length(): number {
    return this.#jobs.length + this.#leaving.length;
  }

  push(job: HandshakeJob): void {
    this.#jobs.push({ job, sinceMs: Date.now() });
  }

  shift(): QueuedJob | undefined {
    if (this.#leaving.length === 0) this.#leaving = this.#jobs.splice(0).reverse();
    return this.#leaving.pop();
  }
}

export class HandshakeQueue {
  readonly #known = new JobFifo();
  readonly #stock = new JobFifo();
  /** From the least effort to the most. */
  readonly #worked = Array.from({ length: MAX_EFFORT - MIN_EFFORT + 1 }, () => new JobFifo());
  /** Never shed, and one for each endpoint. */
  readonly #takeovers = new Map<string, HandshakeJob>();
  #turn = 0;
  #unfinished = 0;
  #scheduled = false;

  constructor(private readonly drops: RouterDropCounter) {}

  get length(): number {
    const fifos = [this.#known, this.#stock, ...this.#worked];
    return fifos.reduce((sum, { length }) => sum + length, this.#takeovers.size);
  }

  add(priority: 'known' | number, job: HandshakeJob): void {
    const fifo =
      priority === 'known'
        ? this.#known
        : (this.#worked[Math.min(priority, MAX_EFFORT) - MIN_EFFORT] ?? this.#stock);
    fifo.push(job);
    const sharingLimit = fifo === this.#known || fifo === this.#stock ? [fifo] : this.#worked;
    if (sharingLimit.reduce((sum, { length }) => sum + length, 0) > MAX_WAITING) {
      sharingLimit.find(({ length }) => length > 0)?.shift();
      this.drops.count('handshake_backlog');
    }
    this.#schedule();
  }

  addTakeover(key: string, job: HandshakeJob): void {
    this.#takeovers.set(key, job);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => this.#serve());
  }

  #serve(): void {
    this.#scheduled = false;
    const untilMs = performance.now() + SLICE_MS;
    do {
      const job = this.#unfinished < MAX_UNFINISHED ? this.#next() : this.#take(this.#known);
      if (!job) return;
      const rest = job();
      if (!rest) continue;
      this.#unfinished++;
      void rest.finally(() => {
        this.#unfinished--;
        this.#schedule();
      });
    } while (performance.now() < untilMs);
    this.#schedule();
  }

  #next(): HandshakeJob | undefined {
    this.#turn++;
    const turn = this.#turn % STOCK_TURN;
    return (
      (turn === 0 ? this.#take(this.#stock) : undefined) ??
      this.#take(this.#known) ??
      // A large takeover must not shut newcomers out.
      (turn === 1 ? this.#takeWorked() : undefined) ??
      this.#takeTakeover() ??
      this.#takeWorked() ??
      this.#take(this.#stock)
    );
  }

  #takeWorked(): HandshakeJob | undefined {
    for (;;) {
      const fifo = this.#worked.findLast(({ length }) => length > 0);
      const job = fifo && this.#take(fifo);
      if (!fifo || job) return job;
    }
  }

  #takeTakeover(): HandshakeJob | undefined {
    const [first] = this.#takeovers;
    if (first) this.#takeovers.delete(first[0]);
    return first?.[1];
  }

  #take(fifo: JobFifo): HandshakeJob | undefined {
    for (let waiting = fifo.shift(); waiting; waiting = fifo.shift()) {
      if (Date.now() - waiting.sinceMs < MAX_WAIT_MS) return waiting.job;
      this.drops.count('handshake_backlog');
    }
    return undefined;
  }
}
