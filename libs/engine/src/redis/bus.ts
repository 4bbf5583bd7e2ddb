// A frame is sealed for its channel, and holds: version (1), sender (8), then for each message
// its topic (1), its length (4, big-endian) and its bytes.
import { BatchingBus, type Letter } from '../batching-bus.js';
import { REPLICA_ID_BYTES, type ReplicaId } from '../bus.js';
import type { Client } from './client.js';
import { busChannel } from './layout.js';
import type { Store } from './store.js';

const FRAME_VERSION = 1;
const FRAME_HEADER_BYTES = 1 + REPLICA_ID_BYTES;
const LETTER_HEADER_BYTES = 5;
const MAX_UNCONFIRMED_BYTES = 32 * 1024 * 1024;
const ECHO_INTERVAL_MS = 1000;
const ECHO_LIMIT_MS = 3500;

export class RedisBus extends BatchingBus {
  readonly #echoes: NodeJS.Timeout;
  #unconfirmedBytes = 0;
  #heardAt = 0;

  constructor(
    private readonly store: Store,
    private readonly subscriber: Client,
  ) {
    super(store.observer);
    subscriber.on('smessageBuffer', (_channel: Buffer, frame: Buffer) => this.#receive(frame));
    subscriber.on('ready', () => this.subscribe());
    subscriber.on('close', () => (this.#heardAt = 0));
    this.#echoes = setInterval(() => this.#echo(), ECHO_INTERVAL_MS);
  }

  /** A subscription can die in silence, so it counts as working only while frames come through it. */
  get working(): boolean {
    return Date.now() - this.#heardAt < ECHO_LIMIT_MS;
  }

  subscribe(): void {
    // On a cluster, ioredis throws at once for a slot that no node serves.
    Promise.resolve()
      .then(() => this.subscriber.ssubscribe(busChannel(this.self)))
      .then(
        () => this.transmit(this.self, []),
        () => undefined, // The next echo tries again.
      );
  }

  stop(): void {
    clearInterval(this.#echoes);
  }

  protected override transmit(to: ReplicaId, letters: Letter[]): void {
    if (this.#unconfirmedBytes > MAX_UNCONFIRMED_BYTES)
      return this.observer.dropped('bus_backlog', letters.length);
    const channel = busChannel(to);
    const frame = this.store.secret.seal(encodeFrame(this.self, letters), channel);
    this.#unconfirmedBytes += frame.length;
    const confirm = (receivers: unknown): void => {
      this.#unconfirmedBytes -= frame.length;
      if (receivers === 0) this.observer.dropped('bus_unavailable', letters.length);
    };
    this.store.redis.publish(channel, frame).then(confirm, () => confirm(0));
  }

  #echo(): void {
    if (this.working) this.transmit(this.self, []);
    else this.subscribe();
  }

  #receive(sealed: Buffer): void {
    const frame = this.store.secret.open(sealed, busChannel(this.self));
    if (frame?.[0] !== FRAME_VERSION) return this.observer.dropped('bus_unreadable', 1);
    this.#heardAt = Date.now();
    this.deliver(decodeLetters(frame), frame.toString('hex', 1, FRAME_HEADER_BYTES));
  }
}

function encodeFrame(from: ReplicaId, letters: Letter[]): Buffer {
  const length = letters.reduce(
    (sum, { message }) => sum + LETTER_HEADER_BYTES + message.length,
    FRAME_HEADER_BYTES,
  );
  const frame = Buffer.allocUnsafe(length);
  frame[0] = FRAME_VERSION;
  frame.write(from, 1, 'hex');
  let at = FRAME_HEADER_BYTES;
  for (const { topic, message } of letters) {
    frame[at] = topic;
    at = frame.writeUInt32BE(message.length, at + 1);
    frame.set(message, at);
    at += message.length;
  }
  return frame;
}

function decodeLetters(frame: Buffer): Letter[] {
  const letters: Letter[] = [];
  for (let at = FRAME_HEADER_BYTES; at < frame.length;) {
    const start = at + LETTER_HEADER_BYTES;
    const end = start + frame.readUInt32BE(at + 1);
    letters.push({ topic: frame.readUInt8(at), message: frame.subarray(start, end) });
    at = end;
  }
  return letters;
}
