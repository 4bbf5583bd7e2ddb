/** One Redis node's clock, as last read and then advanced by our monotonic one. */
export class RedisClock {
  #offsetMs = Date.now() - performance.now();

  /** What the node's clock shows at a time of `performance.now()`. */
  at(monotonicMs: number): number {
    return monotonicMs + this.#offsetMs;
  }

  /** A slow reply says little, so the estimate moves only as far as the reading rules it out. */
  correct(readingMs: number, askedAtMs: number): void {
    const [least, most] = [readingMs - performance.now(), readingMs - askedAtMs];
    this.#offsetMs = Math.min(most, Math.max(least, this.#offsetMs));
  }
}
