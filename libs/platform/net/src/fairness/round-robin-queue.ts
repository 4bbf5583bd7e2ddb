import { Holdings } from './holdings.js';

/** A queue in which holders take turns, so that one with many items does not delay one with few. */
export class RoundRobinQueue<Item> {
  readonly #lengths = new Holdings();
  /** In the order of their turns. */
  readonly #queues = new Map<string, Set<Item>>();
  /** A new iterator would step over all that has been removed from the front of a set. */
  readonly #fronts = new WeakMap<Set<Item>, Iterator<Item, undefined>>();

  get size(): number {
    return this.#lengths.total;
  }

  get longestLength(): number {
    return this.#lengths.heaviestAmount;
  }

  add(holder: string, item: Item): void {
    const queue = this.#queues.get(holder) ?? new Set();
    if (!queue.has(item)) this.#lengths.add(holder, 1);
    this.#queues.set(holder, queue.add(item));
  }

  delete(holder: string, item: Item): void {
    const queue = this.#queues.get(holder);
    if (queue?.delete(item)) this.#lengths.add(holder, -1);
    if (queue?.size === 0) this.#queues.delete(holder);
  }

  lengthOf(holder: string): number {
    return this.#queues.get(holder)?.size ?? 0;
  }

  /** Removes the oldest item of the holder that has most. */
  shed(): void {
    const holder = this.#lengths.heaviest() ?? '';
    const [oldest] = this.#queues.get(holder) ?? [];
    if (oldest !== undefined) this.delete(holder, oldest);
  }

  /** Removes the oldest item of the holder whose turn it is. */
  shift(): Item | undefined {
    const [first] = this.#queues;
    if (!first) return undefined;
    const [holder, queue] = first;
    const front = this.#fronts.get(queue) ?? queue.values();
    const item = front.next().value;
    this.delete(holder, item as Item);
    if (queue.size > 0) this.#fronts.set(queue, front);
    if (this.#queues.size > 1 && this.#queues.delete(holder)) this.#queues.set(holder, queue);
    return item;
  }

  /** Removes each holder's oldest items for as long as they match, and gives them. */
  removeOldestWhile(matches: (item: Item) => boolean): Item[] {
    const removed: Item[] = [];
    for (const [holder, queue] of this.#queues) {
      for (const item of queue) {
        if (!matches(item)) break;
        this.delete(holder, item);
        removed.push(item);
      }
    }
    return removed;
  }
}
