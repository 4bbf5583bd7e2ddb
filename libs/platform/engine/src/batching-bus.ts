import { randomBytes } from '@waystation/crypto';
import { type Bus, type BusHandler, REPLICA_ID_BYTES, type ReplicaId, type Topic } from './bus.js';
import type { EngineObserver } from './observer.js';

/** The most that one turn of the event loop may send. */
const MAX_BATCHED_BYTES = 16 * 1024 * 1024;

export interface Letter {
  readonly topic: Topic;
  readonly message: Buffer;
}

/** Collects each turn's messages by recipient. Those for this replica never leave the process. */
export class BatchingBus implements Bus {
  readonly self = randomBytes(REPLICA_ID_BYTES).toString('hex');
  readonly #handlers = new Map<Topic, BusHandler>();
  #batches = new Map<ReplicaId, Letter[]>();
  #batchedBytes = 0;

  constructor(protected readonly observer: EngineObserver) {}

  send(to: ReplicaId, topic: Topic, message: Buffer): void {
    if (this.#batchedBytes + message.length > MAX_BATCHED_BYTES) {
      return this.observer.dropped('bus_backlog', 1);
    }
    if (this.#batches.size === 0) setImmediate(() => this.flush());
    this.#batchedBytes += message.length;
    const batch = this.#batches.get(to);
    if (batch) batch.push({ topic, message });
    else this.#batches.set(to, [{ topic, message }]);
  }

  handle(topic: Topic, handler: BusHandler): void {
    if (this.#handlers.has(topic)) throw new Error(`Bus topic ${topic} already has a handler.`);
    this.#handlers.set(topic, handler);
  }

  flush(): void {
    const batches = this.#batches;
    this.#batches = new Map();
    this.#batchedBytes = 0;
    for (const [to, letters] of batches) {
      if (to === this.self) this.deliver(letters, to);
      else this.transmit(to, letters);
    }
  }

  /** On its own, this bus knows no other replica. */
  protected transmit(_to: ReplicaId, letters: Letter[]): void {
    this.observer.dropped('bus_unavailable', letters.length);
  }

  protected deliver(letters: Letter[], from: ReplicaId): void {
    for (const { topic, message } of letters) {
      const handler = this.#handlers.get(topic);
      try {
        if (handler) handler(message, from);
        else this.observer.dropped('bus_no_handler', 1);
      } catch (error) {
        this.observer.failed(error);
      }
    }
  }
}
