import { randomBytes } from '@waystation/crypto';
import {
  type Bus,
  type BusHandler,
  REPLICA_ID_BYTES,
  ROLE_OF_TOPIC,
  type ReplicaId,
  type Topic,
} from './bus.js';
import type { EngineObserver } from './observer.js';

/** The most that one turn of the event loop may send. */
const MAX_BATCHED_BYTES = 16 * 1024 * 1024;

export interface BusMessage {
  readonly topic: Topic;
  readonly message: Buffer;
}

/** Collects each turn's messages by recipient. Those for this replica never leave the process. */
export class BatchingBus implements Bus {
  readonly self = randomBytes(REPLICA_ID_BYTES).toString('hex');
  readonly #handlers = new Map<Topic, BusHandler>();
  #batches = new Map<ReplicaId, BusMessage[]>();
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
    for (const [to, messages] of batches) {
      if (to === this.self) this.deliver(messages, to);
      else this.transmit(to, messages);
    }
  }

  /** On its own, this bus knows no other replica. */
  protected transmit(_to: ReplicaId, messages: BusMessage[]): void {
    this.observer.dropped('bus_unavailable', messages.length);
  }

  protected deliver(messages: BusMessage[], from: ReplicaId): void {
    for (const { topic, message } of messages) {
      const handler = this.#handlers.get(topic);
      try {
        if (handler) handler(message, from);
        else this.observer.dropped('bus_no_handler', 1);
      } catch (error) {
        this.observer.failed(error, ROLE_OF_TOPIC[topic]);
      }
    }
  }
}
