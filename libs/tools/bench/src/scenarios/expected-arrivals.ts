export const OPERATION_TIMEOUT_MS = 10_000;
const SWEEP_MS = 250;

interface Waiter {
  readonly dueAt: number;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** Things that should arrive by another way than they were sent. One timer serves them all. */
export class ExpectedArrivals<Key> {
  readonly #waiters = new Map<Key, Waiter>();

  constructor(private readonly timeoutMs = OPERATION_TIMEOUT_MS) {
    setInterval(() => this.#sweep(), SWEEP_MS).unref();
  }

  wait(key: Key): Promise<void> {
    const dueAt = performance.now() + this.timeoutMs;
    return new Promise((resolve, reject) => this.#waiters.set(key, { dueAt, resolve, reject }));
  }

  arrived(key: Key): void {
    this.#waiters.get(key)?.resolve();
    this.#waiters.delete(key);
  }

  #sweep(): void {
    const now = performance.now();
    for (const [key, { dueAt, reject }] of this.#waiters) {
      if (dueAt > now) return;
      this.#waiters.delete(key);
      reject(new Error('did not arrive'));
    }
  }
}
