/** Each look for overdue waits reads them all. */
const LEAST_CHECK_GAP_MS = 20;

/** One wait, in a ring of them. A `Set` would keep ended ones alive through its outgrown tables, until a full collection. */
export class Timeout {
  previous: Timeout = this;
  next: Timeout = this;

  constructor(
    /** By `performance.now()`. */
    readonly atMs: number,
    readonly expire: () => void,
  ) {}

  get isPending(): boolean {
    return this.next !== this;
  }
}

/** Time limits that are seldom reached, under one timer. A timer for each would cost as much as a Redis command. */
export class Timeouts {
  size = 0;
  readonly #ring = new Timeout(Infinity, () => undefined);
  #timer: NodeJS.Timeout | undefined;
  #timerAtMs = Infinity;

  /** `expire` is called at most a few milliseconds late. It keeps no process alive. */
  add(atMs: number, expire: () => void): Timeout {
    const timeout = new Timeout(atMs, expire);
    timeout.previous = this.#ring.previous;
    timeout.next = this.#ring;
    timeout.previous.next = timeout;
    this.#ring.previous = timeout;
    this.size++;
    this.#checkAt(atMs);
    return timeout;
  }

  cancel(timeout: Timeout): void {
    if (!timeout.isPending) return;
    timeout.previous.next = timeout.next;
    timeout.next.previous = timeout.previous;
    timeout.previous = timeout;
    timeout.next = timeout;
    this.size--;
  }

  #checkAt(atMs: number): void {
    if (atMs >= this.#timerAtMs) return;
    clearTimeout(this.#timer);
    this.#timerAtMs = atMs;
    const delayMs = Math.max(LEAST_CHECK_GAP_MS, Math.ceil(atMs - performance.now()));
    this.#timer = setTimeout(() => this.#expireOverdue(), delayMs).unref();
  }

  #expireOverdue(): void {
    const nowMs = performance.now();
    const overdue: Timeout[] = [];
    let nextMs = Infinity;
    for (let timeout = this.#ring.next; timeout !== this.#ring; timeout = timeout.next) {
      if (timeout.atMs <= nowMs) overdue.push(timeout);
      else nextMs = Math.min(nextMs, timeout.atMs);
    }
    this.#timerAtMs = Infinity;
    this.#checkAt(nextMs);
    for (const timeout of overdue) {
      if (!timeout.isPending) continue;
      this.cancel(timeout);
      timeout.expire();
    }
  }
}
