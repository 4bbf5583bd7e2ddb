// Work that needs public-key operations waits here, so that it is done in order of merit and a little at a time.
import type { Drops } from './drops.js';

/** Chance alone gives a few bits, so less than this counts as none. */
export const MIN_EFFORT = 8;
const MAX_EFFORT = 32;
export const MAX_WAITING = 8192;
/** By then a client that resends has done so. */
const MAX_WAIT_MS = 5000;
/** One turn in this many is kept for handshakes with no effort, as stock peers send them. */
const STOCK_TURN = 4;
/** Sockets are read between slices, and only a few dozen datagrams at a time. */
const SLICE_MS = 1;
/** Jobs that wait for the store. Each has more public-key work to do when that answers. */
const MAX_UNFINISHED = 64;

/** A promise that it gives never rejects. */
export type Job = () => Promise<void> | undefined;

interface Waiting {
  readonly job: Job;
  readonly sinceMs: number;
}

/** First in, first out. */
class Line {
  #jobs: Waiting[] = [];
  #leaving: Waiting[] = [];

  get length(): number {
    return this.#jobs.length + this.#leaving.length;
  }

  push(job: Job): void {
    this.#jobs.push({ job, sinceMs: Date.now() });
  }

  shift(): Waiting | undefined {
    if (this.#leaving.length === 0) this.#leaving = this.#jobs.splice(0).reverse();
    return this.#leaving.pop();
  }
}

export class Backlog {
  readonly #known = new Line();
  readonly #stock = new Line();
  /** From the least effort to the most. */
  readonly #worked = Array.from({ length: MAX_EFFORT - MIN_EFFORT + 1 }, () => new Line());
  /** Never shed, and one for each endpoint. */
  readonly #takeovers = new Map<string, Job>();
  #turn = 0;
  #unfinished = 0;
  #scheduled = false;

  constructor(private readonly drops: Drops) {}

  get length(): number {
    const lines = [this.#known, this.#stock, ...this.#worked];
    return lines.reduce((sum, { length }) => sum + length, this.#takeovers.size);
  }

  add(merit: 'known' | number, job: Job): void {
    const line =
      merit === 'known'
        ? this.#known
        : (this.#worked[Math.min(merit, MAX_EFFORT) - MIN_EFFORT] ?? this.#stock);
    line.push(job);
    const rivals = line === this.#known || line === this.#stock ? [line] : this.#worked;
    if (rivals.reduce((sum, { length }) => sum + length, 0) > MAX_WAITING) {
      rivals.find(({ length }) => length > 0)?.shift();
      this.drops.count('handshake_backlog');
    }
    this.#schedule();
  }

  addTakeover(key: string, job: Job): void {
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

  #next(): Job | undefined {
    const turn = ++this.#turn % STOCK_TURN;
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

  #takeWorked(): Job | undefined {
    for (;;) {
      const line = this.#worked.findLast(({ length }) => length > 0);
      const job = line && this.#take(line);
      if (!line || job) return job;
    }
  }

  #takeTakeover(): Job | undefined {
    const [first] = this.#takeovers;
    if (first) this.#takeovers.delete(first[0]);
    return first?.[1];
  }

  #take(line: Line): Job | undefined {
    for (let waiting = line.shift(); waiting; waiting = line.shift()) {
      if (Date.now() - waiting.sinceMs < MAX_WAIT_MS) return waiting.job;
      this.drops.count('handshake_backlog');
    }
    return undefined;
  }
}
