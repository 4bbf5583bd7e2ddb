import { Refusal, UNAVAILABLE_RETRY_MS } from './refusal.js';

/**
 * A client that is refused at once asks again at once, and refusals then crowd out the work.
 * One that waits sends nothing more on that connection.
 */
const WAIT_LIMIT_MS = 1000;
const MAX_WAITING = 50_000;

/** Made once, because shedding has to cost far less than serving. */
const SHED = new Refusal('overloaded', UNAVAILABLE_RETRY_MS);

/** Lets a bounded number of requests be worked on at once. The rest wait their turn briefly, or are shed. */
export class Turnstile {
  readonly #waiting = new Set<() => void>();
  #inside = 0;

  constructor(private readonly capacity: number) {}

  /** Gives nothing to wait for if there is room now. Whoever gets in must `leave`. */
  enter(): Promise<void> | undefined {
    if (this.#inside < this.capacity) {
      this.#inside++;
      return undefined;
    }
    if (this.#waiting.size >= MAX_WAITING) throw SHED;
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        clearTimeout(limit);
        resolve();
      };
      const limit = setTimeout(() => {
        this.#waiting.delete(admit);
        reject(SHED);
      }, WAIT_LIMIT_MS);
      this.#waiting.add(admit);
    });
  }

  leave(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#inside--;
  }
}
