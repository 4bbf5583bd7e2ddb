import pLimit, { type LimitFunction } from 'p-limit';

interface Queue {
  readonly lock: LimitFunction;
  length: number;
}

/** Runs the tasks of each key one at a time, in order. A key takes memory only while it has tasks. */
export class KeyedLock<Key> {
  readonly #queues = new Map<Key, Queue>();

  /** How many of the key's tasks are running or waiting. The caller bounds it. */
  queueLength(key: Key): number {
    return this.#queues.get(key)?.length ?? 0;
  }

  async run<T>(key: Key, task: () => Promise<T>): Promise<T> {
    const queue = this.#queues.get(key) ?? { lock: pLimit(1), length: 0 };
    this.#queues.set(key, queue);
    queue.length++;
    try {
      return await queue.lock(task);
    } finally {
      queue.length--;
      if (queue.length === 0) this.#queues.delete(key);
    }
  }

  /** Resolves once every task that is running or waiting now has ended. */
  async finished(): Promise<void> {
    await Promise.all([...this.#queues.keys()].map((key) => this.run(key, () => Promise.resolve())));
  }
}
