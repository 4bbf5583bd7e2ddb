const MAX_WAITING_PER_KEY = 256;
const MAX_WAITING = 8192;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** Runs the tasks of each key one after another, with a bound on what waits. */
export class Turns {
  readonly #queues = new Map<string, { last: Promise<void>; length: number }>();
  #waiting = 0;
  #waitingBytes = 0;

  /** False if there is no room. `task` must not reject. */
  take(key: string, bytes: number, task: () => Promise<void>): boolean {
    const queue = this.#queues.get(key) ?? { last: Promise.resolve(), length: 0 };
    const full = this.#waiting >= MAX_WAITING || this.#waitingBytes + bytes > MAX_WAITING_BYTES;
    if (full || queue.length >= MAX_WAITING_PER_KEY) return false;
    this.#queues.set(key, queue);
    queue.length++;
    this.#waiting++;
    this.#waitingBytes += bytes;
    queue.last = queue.last.then(task).then(() => {
      this.#waiting--;
      this.#waitingBytes -= bytes;
      if (--queue.length === 0) this.#queues.delete(key);
    });
    return true;
  }

  /** Resolves once all that waits now has run. */
  async finished(): Promise<void> {
    await Promise.all([...this.#queues.values()].map(({ last }) => last));
  }
}
