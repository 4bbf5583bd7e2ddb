import { Duplex } from 'node:stream';
import {
  ChannelError,
  type ChannelHandler,
  type Channels,
  EMPTY,
  type Json,
  MAX_BODY_BYTES,
  type Packet,
  type ReliableChannel,
  split,
} from '@waystation/telehash';
import { MessageReader, toPackets } from './messages.js';

const HIGH_WATER_BYTES = 64 * 1024;
const HIGH_WATER_MESSAGES = 16;

export interface StreamOptions {
  /** Carries whole messages in place of bytes: a Buffer, a `LobMessage`, or any JSON value but null. */
  readonly messages?: boolean;
  /** The longest message that is taken. One MiB by default. */
  readonly maxMessageBytes?: number;
  /** Destroys the stream, and tells the other side. */
  readonly signal?: AbortSignal;
}

interface AcceptOptions extends StreamOptions {
  /** The body of the open is the start of the stream. */
  readonly openHasData?: boolean;
  /** The open is not answered until this resolves. */
  readonly ready?: Promise<unknown>;
}

type WriteCallback = (error?: Error | null) => void;

/**
 * A reliable channel as a Node stream. Each direction ends by itself, and a slow reader holds the writer
 * back.
 */
export class ChannelStream extends Duplex {
  readonly #channel: ReliableChannel;
  readonly #reader: MessageReader | undefined;
  #ready: Promise<unknown> | undefined;
  #pendingWrite: WriteCallback | undefined;
  #resumeReading: (() => void) | undefined;

  /** Opens a channel of any type. The body of the open is not part of the stream. */
  static open(channels: Channels, open: Json, body?: Buffer, options: StreamOptions = {}): ChannelStream {
    options.signal?.throwIfAborted();
    return new ChannelStream((handler) => channels.openBulk(open, handler, body), options);
  }

  /** Accepts a channel of any type. */
  static accept(channels: Channels, open: Packet, options: AcceptOptions = {}): ChannelStream {
    const stream = new ChannelStream((handler) => channels.acceptBulk(open, handler), options);
    stream.#ready = options.ready;
    if (open.json.seq === 1) stream.#channel.receive(options.openHasData ? open : { ...open, body: EMPTY });
    else stream.fail('not reliable');
    return stream;
  }

  private constructor(start: (handler: ChannelHandler) => ReliableChannel, options: StreamOptions) {
    const { messages = false, maxMessageBytes, signal } = options;
    super({ objectMode: messages, highWaterMark: messages ? HIGH_WATER_MESSAGES : HIGH_WATER_BYTES, signal });
    this.#reader = messages ? new MessageReader(maxMessageBytes) : undefined;
    // The other side can fail a stream at any time, which must not end a process that is not listening.
    this.on('error', () => undefined);
    this.#channel = start({
      packet: (packet) =>
        packet.json.seq === 1 && this.#ready
          ? this.#ready.then(() => this.#receive(packet))
          : this.#receive(packet),
      room: () => this.#releaseWriter(),
      closed: (reason) => reason !== undefined && this.destroy(new ChannelError(reason)),
    });
  }

  /** Resolves once the other side has taken all that went to the channel, the open included. */
  async acknowledged(): Promise<void> {
    if (!(await this.#channel.flushed())) throw this.errored ?? new ChannelError('closed');
  }

  /**
   * Sends a packet with no data, for channel types that say more than a stream does. Those come as
   * `header` events.
   */
  sendHeader(json: Json): void {
    this.#channel.send(json);
  }

  /** Destroys the stream, and gives the other side this reason. */
  fail(reason: string): void {
    this.#channel.fail(reason);
  }

  /** Node's own iterator would destroy the stream at the end of reading, when a reply may be still to come. */
  override async *[Symbol.asyncIterator](): ReturnType<Duplex['iterator']> {
    try {
      yield* this.iterator({ destroyOnReturn: false });
    } finally {
      if (!this.readableEnded) this.destroy();
    }
  }

  override _write(chunk: unknown, _encoding: string, done: WriteCallback): void {
    try {
      // The chunk is copied, because the writer may reuse its buffer before a packet has to be sent again.
      if (this.#reader) for (const { json, body } of toPackets(chunk)) this.#channel.send(json, body);
      else {
        for (const body of split(Buffer.from(chunk as Buffer), MAX_BODY_BYTES)) this.#channel.send({}, body);
      }
    } catch (cause) {
      return done(new TypeError('The message cannot be encoded.', { cause }));
    }
    if (this.#channel.hasRoom) done();
    else this.#pendingWrite = done;
  }

  override _final(done: WriteCallback): void {
    this.#channel.send({ end: true });
    this.acknowledged().then(() => done(), done);
  }

  override _read(): void {
    const resume = this.#resumeReading;
    this.#resumeReading = undefined;
    resume?.();
  }

  override _destroy(error: Error | null, done: WriteCallback): void {
    // The error itself may say more than the other side should learn.
    this.#channel.fail(error ? 'aborted' : 'closed');
    done(error);
    this.#releaseWriter(error ?? new ChannelError('closed'));
  }

  #untilRead(): Promise<void> {
    return new Promise((resolve) => {
      this.#resumeReading = resolve;
    });
  }

  #releaseWriter(error?: Error): void {
    const written = this.#pendingWrite;
    this.#pendingWrite = undefined;
    written?.(error);
  }

  #receive(packet: Packet): Promise<void> | undefined {
    let data: unknown = packet.body.length > 0 ? packet.body : undefined;
    try {
      if (this.#reader) data = this.#reader.read(packet);
    } catch {
      this.fail('bad message');
      return undefined;
    }
    if (packet.body.length === 0) this.emit('header', packet.json);
    const wantsMore = data === undefined || this.push(data);
    if (packet.json.end === true) this.push(null);
    else if (!wantsMore) return this.#untilRead();
    return undefined;
  }
}
