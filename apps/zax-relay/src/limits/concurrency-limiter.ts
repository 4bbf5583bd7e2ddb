import { RETRY_SOON_MS, refusal } from '../refusals.js';

/**
 * How long a request waits for a place. A client that is refused at once asks again at once, and refusals
 * then crowd out the work, whereas one that waits sends nothing more on that connection.
 */
const WAIT_LIMIT_MS = 1000;
const MAX_WAITING = 50_000;

/** The refusal of a request that is shed. It is made once, because shedding has to cost far less than serving. */
const OVERLOADED = refusal('overloaded', RETRY_SOON_MS);

/** Lets a bounded number of requests be worked on at once. The rest wait their turn briefly, or are shed. */
export class ConcurrencyLimiter {
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(private readonly capacity: number) {}

  /** Gives nothing to wait for if there is room now. Whoever gets in must `leave`. */
  enter(): Promise<void> | undefined {
    if (this.#running < this.capacity) {
      this.#running++;
      return undefined;
    }
    if (this.#waiting.size >= MAX_WAITING) throw OVERLOADED;
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        clearTimeout(limit);
        resolve();
      };
      const limit = setTimeout(() => {
        this.#waiting.delete(admit);
        reject(OVERLOADED);
      }, WAIT_LIMIT_MS);
      this.#waiting.add(admit);
    });
  }

  leave(): void {
    const [next] = this.#waiting;
    if (!next) {
      this.#running--;
      return;
    }
    this.#waiting.delete(next);
    next();
  }
}
