// A frame is sealed for its channel, and holds: version (1), sender (8), then for each message
// its topic (1), its length (4, big-endian) and its bytes.
import { BatchingBus, type Letter } from '../batching-bus.js';
import { REPLICA_ID_BYTES, type ReplicaId, type Topic } from '../bus.js';
import type { Client } from './client.js';
import { busChannel } from './layout.js';
import type { Store } from './store.js';

const FRAME_VERSION = 1;
const FRAME_HEADER_BYTES = 1 + REPLICA_ID_BYTES;
const LETTER_HEADER_BYTES = 5;
const MAX_UNCONFIRMED_BYTES = 32 * 1024 * 1024;
/** A frame costs far more than a letter, so letters wait for the last frame's reply, until there is this much. */
const MAX_GATHERED_BYTES = 64 * 1024;
const ECHO_INTERVAL_MS = 1000;
const ECHO_LIMIT_MS = 3500;

interface Gathering {
  readonly letters: Letter[];
  bytes: number;
}

export class RedisBus extends BatchingBus {
  readonly #echoes: NodeJS.Timeout;
  /** For each replica whose latest frame is unconfirmed, what its next will hold. */
  readonly #gatherings = new Map<ReplicaId, Gathering>();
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
        () => this.#publish(this.self, []),
        () => undefined, // The next echo tries again.
      );
  }

  stop(): void {
    clearInterval(this.#echoes);
    this.flush();
    for (const [to, { letters }] of this.#gatherings) if (letters.length > 0) this.#publish(to, letters);
  }

  protected override transmit(to: ReplicaId, letters: Letter[]): void {
    const gathering = this.#gatherings.get(to);
    if (!gathering) return this.#publish(to, letters);
    for (const letter of letters) {
      gathering.letters.push(letter);
      gathering.bytes += LETTER_HEADER_BYTES + letter.message.length;
    }
    if (gathering.bytes >= MAX_GATHERED_BYTES) this.#publish(to, gathering.letters);
  }

  #publish(to: ReplicaId, letters: Letter[]): void {
    this.#gatherings.delete(to);
    if (this.#unconfirmedBytes > MAX_UNCONFIRMED_BYTES) {
      return this.observer.dropped('bus_backlog', letters.length);
    }
    const channel = busChannel(to);
    const frame = this.store.secret.seal(encodeFrame(this.self, letters), channel);
    this.#unconfirmedBytes += frame.length;
    const next: Gathering = { letters: [], bytes: 0 };
    this.#gatherings.set(to, next);
    const confirm = (receivers: unknown): void => {
      this.#unconfirmedBytes -= frame.length;
      if (receivers === 0) this.observer.dropped('bus_unavailable', letters.length);
      if (this.#gatherings.get(to) !== next) return;
      if (next.letters.length > 0) this.#publish(to, next.letters);
      else this.#gatherings.delete(to);
    };
    this.store.redis.publish(channel, frame).then(confirm, () => confirm(0));
  }

  #echo(): void {
    if (this.working) this.#publish(this.self, []);
    else this.subscribe();
  }

  #receive(sealed: Buffer): void {
    const frame = this.store.secret.open(sealed, busChannel(this.self));
    if (frame?.[0] !== FRAME_VERSION) return this.observer.dropped('bus_unreadable', 1);
    this.#heardAt = Date.now();
    this.deliver(decodeLetters(frame), frame.toString('hex', 1, FRAME_HEADER_BYTES));
  }
}

const scratch = Buffer.alloc(2 * MAX_GATHERED_BYTES);

/** The frame is good until the next call. */
function encodeFrame(from: ReplicaId, letters: Letter[]): Buffer {
  const length = letters.reduce(
    (sum, { message }) => sum + LETTER_HEADER_BYTES + message.length,
    FRAME_HEADER_BYTES,
  );
  const frame = length <= scratch.length ? scratch.subarray(0, length) : Buffer.allocUnsafe(length);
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
    letters.push({ topic: frame.readUInt8(at) as Topic, message: frame.subarray(start, end) });
    at = end;
  }
  return letters;
}
