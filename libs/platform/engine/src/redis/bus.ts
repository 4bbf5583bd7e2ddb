// A frame is sealed for its channel, and holds: version (1), sender (8), then for each message
// its topic (1), its length (4, big-endian) and its bytes.
import { BatchingBus, type BusMessage } from '../batching-bus.js';
import { REPLICA_ID_BYTES, type ReplicaId, type Topic } from '../bus.js';
import { denialIn } from './causes.js';
import { type RedisClient, reconnect } from './client.js';
import type { RedisContext } from './context.js';
import { busChannel } from './layout.js';

const FRAME_VERSION = 1;
const FRAME_HEADER_BYTES = 1 + REPLICA_ID_BYTES;
const MESSAGE_HEADER_BYTES = 5;
const MAX_UNCONFIRMED_BYTES = 32 * 1024 * 1024;
/** How much may wait for the last frame's reply. Messages wait since a frame costs far more than a message. */
const MAX_PENDING_FRAME_BYTES = 64 * 1024;
const ECHO_INTERVAL_MS = 1000;
const ECHO_LIMIT_MS = 3500;
const RECONNECT_AFTER_MS = ECHO_LIMIT_MS + 2 * ECHO_INTERVAL_MS;
/** In a failover, replicas subscribe again at different moments. A frame that surely reached nobody waits for that. */
const HOLD = { retryMs: 50, mostMs: 1500 };

interface PendingFrame {
  readonly messages: BusMessage[];
  bytes: number;
}

interface UnsentFrame extends PendingFrame {
  readonly heldSinceMs: number;
}

export class RedisBus extends BatchingBus {
  readonly #echoes: NodeJS.Timeout;
  /** For each replica whose latest frame is unconfirmed, what its next will hold. */
  readonly #pendingFrames = new Map<ReplicaId, PendingFrame>();
  #unconfirmedBytes = 0;
  #heardAt = -Infinity;
  #connectedAt = 0;
  #closedAt = -Infinity;
  #isStopped = false;

  constructor(
    private readonly context: RedisContext,
    private readonly subscriber: RedisClient,
  ) {
    super(context.observer);
    subscriber.on('smessageBuffer', (_channel: Buffer, frame: Buffer) => this.#receive(frame));
    subscriber.on('ready', () => {
      this.#connectedAt = performance.now();
      this.subscribe();
    });
    subscriber.on('close', () => {
      this.#heardAt = -Infinity;
      this.#closedAt = performance.now();
    });
    this.#echoes = setInterval(() => this.#echo(), ECHO_INTERVAL_MS);
  }

  /** A subscription can die in silence, so it counts as working only while frames come through it. */
  get working(): boolean {
    return performance.now() - this.#heardAt < ECHO_LIMIT_MS;
  }

  subscribe(): void {
    // On a cluster, ioredis throws at once for a slot that no node serves.
    Promise.resolve()
      .then(() => this.subscriber.ssubscribe(busChannel(this.self)))
      .then(
        () => this.#publish(this.self, []),
        // The next echo tries again.
        (error: unknown) => {
          const denial = denialIn(error as Error);
          if (denial) this.context.troubles.note(denial);
        },
      );
  }

  stop(): void {
    this.#isStopped = true;
    clearInterval(this.#echoes);
    this.flush();
    for (const [to, { messages }] of this.#pendingFrames) {
      if (messages.length > 0) this.#publish(to, messages);
    }
  }

  protected override transmit(to: ReplicaId, messages: BusMessage[]): void {
    const pending = this.#pendingFrames.get(to);
    if (!pending) return this.#publish(to, messages);
    for (const queued of messages) {
      pending.messages.push(queued);
      pending.bytes += MESSAGE_HEADER_BYTES + queued.message.length;
    }
    if (pending.bytes >= MAX_PENDING_FRAME_BYTES) this.#publish(to, pending.messages);
  }

  #publish(to: ReplicaId, messages: BusMessage[], heldSinceMs?: number): void {
    this.#pendingFrames.delete(to);
    if (this.#unconfirmedBytes > MAX_UNCONFIRMED_BYTES) {
      return this.observer.dropped('bus_backlog', messages.length);
    }
    const channel = busChannel(to);
    const frame = this.context.secret.seal(encodeFrame(this.self, messages), channel);
    this.#unconfirmedBytes += frame.length;
    const next: PendingFrame = { messages: [], bytes: 0 };
    this.#pendingFrames.set(to, next);
    const wasConnected = this.context.redis.client.status === 'ready';
    // Undefined stands for a frame that may or may not have gone.
    const confirm = (receivers: unknown): void => {
      this.#unconfirmedBytes -= frame.length;
      const isLatest = this.#pendingFrames.get(to) === next;
      const isFailingOver = !wasConnected || performance.now() - this.#closedAt < HOLD.mostMs;
      const unsent = { messages, bytes: frame.length, heldSinceMs: heldSinceMs ?? performance.now() };
      if (receivers === 0 && isLatest && isFailingOver && this.#hold(to, unsent, next)) return;
      if (!receivers) this.observer.dropped('bus_unavailable', messages.length);
      if (!isLatest) return;
      if (next.messages.length > 0) this.#publish(to, next.messages);
      else this.#pendingFrames.delete(to);
    };
    this.context.redis.publish(channel, frame).then(confirm, () => confirm(wasConnected ? undefined : 0));
  }

  /** Puts messages back at the front of the next frame, unless they are too many or have waited long enough. */
  #hold(to: ReplicaId, { messages, bytes, heldSinceMs }: UnsentFrame, next: PendingFrame): boolean {
    const isOver = this.#isStopped || performance.now() - heldSinceMs > HOLD.mostMs;
    if (isOver || messages.length === 0 || bytes >= MAX_PENDING_FRAME_BYTES) return false;
    next.messages.unshift(...messages);
    next.bytes += bytes;
    const retry = (): void => {
      if (this.#pendingFrames.get(to) === next) this.#publish(to, next.messages, heldSinceMs);
    };
    setTimeout(retry, HOLD.retryMs).unref();
    return true;
  }

  #echo(): void {
    if (this.working) return this.#publish(this.self, []);
    const silentMs = performance.now() - Math.max(this.#connectedAt, this.#heardAt);
    // The subscriber may be on a former primary, which answers but gets no frames.
    if (silentMs > RECONNECT_AFTER_MS) reconnect(this.subscriber);
    else this.subscribe();
  }

  #receive(sealed: Buffer): void {
    const frame = this.context.secret.open(sealed, busChannel(this.self));
    if (frame?.[0] !== FRAME_VERSION) return this.observer.dropped('bus_unreadable', 1);
    this.#heardAt = performance.now();
    this.deliver(decodeMessages(frame), frame.toString('hex', 1, FRAME_HEADER_BYTES));
  }
}

const scratch = Buffer.alloc(2 * MAX_PENDING_FRAME_BYTES);

/** The frame is good until the next call. */
function encodeFrame(from: ReplicaId, messages: BusMessage[]): Buffer {
  const length = messages.reduce(
    (sum, { message }) => sum + MESSAGE_HEADER_BYTES + message.length,
    FRAME_HEADER_BYTES,
  );
  const frame = length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length);
  frame[0] = FRAME_VERSION;
  frame.write(from, 1, 'hex');
  let at = FRAME_HEADER_BYTES;
  for (const { topic, message } of messages) {
    frame[at] = topic;
    at = frame.writeUInt32BE(message.length, at + 1);
    frame.set(message, at);
    at += message.length;
  }
  return frame;
}

function decodeMessages(frame: Buffer): BusMessage[] {
  const messages: BusMessage[] = [];
  for (let at = FRAME_HEADER_BYTES; at < frame.length;) {
    const start = at + MESSAGE_HEADER_BYTES;
    const end = start + frame.readUInt32BE(at + 1);
    messages.push({ topic: frame.readUInt8(at) as Topic, message: frame.subarray(start, end) });
    at = end;
  }
  return messages;
}
