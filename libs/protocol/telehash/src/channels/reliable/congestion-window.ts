// A congestion window in packets: slow start, then additive increase and multiplicative decrease (RFC 5681).
const FIRST_WINDOW = 10;
/** The smallest window: enough that a packet after a lost one usually arrives to report it. */
const MIN_WINDOW = 4;
const KEPT_AFTER_LOSS = 0.7;

export class CongestionWindow {
  #window = FIRST_WINDOW;
  #threshold = Infinity;
  /** Losses up to this seq have already shrunk the window. */
  #recoverySeq = 0;

  constructor(private readonly maxWindow: number) {}

  get window(): number {
    return Math.floor(this.#window);
  }

  confirmed(packets: number): void {
    const fast = Math.min(packets, Math.max(0, this.#threshold - this.#window));
    this.#window = Math.min(this.maxWindow, this.#window + fast + (packets - fast) / this.#window);
  }

  lost(seq: number, highestSent: number): void {
    if (seq <= this.#recoverySeq) return;
    this.#recoverySeq = highestSent;
    this.#threshold = Math.max(MIN_WINDOW, this.#window * KEPT_AFTER_LOSS);
    this.#window = this.#threshold;
  }

  /** Call when nothing gets through, since what was learnt of the path no longer holds. */
  restart(): void {
    this.#window = MIN_WINDOW;
  }
}
