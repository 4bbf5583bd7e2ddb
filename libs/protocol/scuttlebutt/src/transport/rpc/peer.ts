// muxrpc over a box stream. Either side may call the other.
import type { Duplex } from 'node:stream';
import { feedId } from '../../feeds/ids.js';
import { Unboxer } from '../box-stream.js';
import { ByteSplitter } from '../byte-splitter.js';
import type { HandshakeResult } from '../handshake.js';
import {
  END,
  FRAME_HEADER_BYTES,
  RpcError,
  STREAM,
  decodeBody,
  encodeFrame,
  errorBody,
  errorFrom,
  parseRequest,
  unknownMethod,
} from './frames.js';
import { SendBuffer } from './send-buffer.js';
import { RpcStream, type StreamTransport } from './stream.js';

const CALL_LIMIT_MS = 30_000;
/** How long a closing connection may take to send what it still holds. */
const LINGER_MS = 5000;
const MAX_FRAME_BYTES = 1024 * 1024;
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const MAX_OPEN_CALLS = 1024;
/** How much of an unknown method's name is repeated in the error. */
const MAX_ECHOED_NAME_LENGTH = 100;
/** How many frames' worth the requests of all open calls may take, since an open call may keep its arguments. */
const OPEN_REQUEST_FRAMES = 4;
const GOODBYE = Buffer.alloc(FRAME_HEADER_BYTES);

/** A method may throw or reject. Only the message of an `RpcError` reaches the caller. */
export type Method =
  | { readonly type: 'async'; call(args: unknown[], peer: SsbPeer): unknown }
  /** The stream stays open until one side ends it. */
  | { readonly type: 'source' | 'duplex'; call(args: unknown[], peer: SsbPeer, stream: RpcStream): unknown };

/** Methods by dotted name, such as `room.metadata`. */
export type Methods = Readonly<Record<string, Method>>;

export const PEER_REFUSALS = [
  'bad_box',
  'bad_frame',
  'frame_too_large',
  'slow_reader',
  'too_many_calls',
  'unknown_method',
] as const;
export type PeerRefusal = (typeof PEER_REFUSALS)[number];

export interface PeerOptions {
  readonly methods?: Methods;
  /** A larger frame ends the connection. Default: 1 MiB. */
  readonly maxFrameBytes?: number;
  /** The peer's streams and unanswered calls. Default: 1,024. */
  readonly maxOpenCalls?: number;
  /** A peer that leaves more than this unread is dropped. Default: 8 MiB. */
  readonly maxBacklogBytes?: number;
  readonly refused?: (reason: PeerRefusal) => void;
  /** A method or a listener threw something other than an `RpcError`. */
  readonly failed?: (error: unknown) => void;
}

/** One authenticated connection. */
export class SsbPeer {
  /** The feed id that the other side proved. */
  readonly id: string;
  readonly publicKey: Buffer;
  /** What the other side may call. It can be replaced at any time. */
  methods: Methods;
  /** When bytes last came, by `performance.now()`. */
  heardAtMs = performance.now();

  readonly #sendBuffer: SendBuffer;
  /** Open streams, by the request number that we send: positive for our calls, negative for theirs. */
  readonly #streams = new Map<number, RpcStream>();
  /** What to do when each of their streams ends. */
  readonly #streamEndHandlers = new Map<number, () => void>();
  readonly #answers = new Map<number, (error: RpcError | undefined, value?: unknown) => void>();
  readonly #closeListeners: (() => void)[] = [];
  #header: Buffer | undefined;
  #lastRequest = 0;
  #openCalls = 0;
  #openRequestBytes = 0;
  #pausedStreams = 0;
  #closed = false;

  readonly #transport: StreamTransport = {
    send: (flags, request, value) => this.#send(flags, request, value),
    isFull: () => this.#sendBuffer.full,
    hold: (change) => {
      this.#pausedStreams += change;
      if (this.#pausedStreams > 0) this.socket.pause();
      else this.socket.resume();
    },
    forget: (request) => {
      this.#streams.delete(request);
      this.#streamEndHandlers.get(request)?.();
      this.#streamEndHandlers.delete(request);
    },
  };

  /** @internal */
  constructor(
    private readonly socket: Duplex,
    session: HandshakeResult,
    private readonly options: PeerOptions,
  ) {
    this.publicKey = session.remoteKey;
    this.id = feedId(session.remoteKey);
    this.methods = options.methods ?? {};
    this.#sendBuffer = new SendBuffer(socket, session.sending, () => {
      for (const stream of [...this.#streams.values()]) this.#guarded(() => stream.wake());
    });
    const frames = new ByteSplitter(FRAME_HEADER_BYTES, (piece) => this.#take(piece));
    const boxes = new Unboxer(
      session.receiving,
      (body) => frames.push(body),
      (reason) => (reason === 'goodbye' ? this.close() : this.#drop(reason)),
    );
    socket.on('data', (chunk: Buffer) => {
      this.heardAtMs = performance.now();
      if (this.#closed) return;
      const succeeded = this.#guarded(() => boxes.push(chunk));
      if (!succeeded) this.destroy();
    });
    socket.on('end', () => this.close()).on('close', () => this.destroy());
  }

  get closed(): boolean {
    return this.#closed;
  }

  get #maxFrameBytes(): number {
    return this.options.maxFrameBytes ?? MAX_FRAME_BYTES;
  }

  /** Calls back once, and at once if the connection is already closed. */
  onClose(listener: () => void): void {
    if (this.#closed) listener();
    else this.#closeListeners.push(listener);
  }

  /** Calls an async method. Rejects with an `RpcError`, also after 30 seconds without an answer. */
  call(name: string, ...args: unknown[]): Promise<unknown> {
    if (this.#closed) return Promise.reject(connectionClosed());
    this.#lastRequest++;
    const request = this.#lastRequest;
    return new Promise((resolve, reject) => {
      const settle = (error: RpcError | undefined, value?: unknown): void => {
        clearTimeout(limit);
        this.#answers.delete(request);
        if (error) reject(error);
        else resolve(value);
      };
      const limit = setTimeout(() => settle(new RpcError(`No answer to ${name}.`)), CALL_LIMIT_MS);
      this.#answers.set(request, settle);
      this.#send(0, request, { name: name.split('.'), args, type: 'async' });
    });
  }

  source(name: string, ...args: unknown[]): RpcStream {
    return this.#open('source', name, args);
  }

  duplex(name: string, ...args: unknown[]): RpcStream {
    return this.#open('duplex', name, args);
  }

  /** Sends what is waiting, and says goodbye. */
  close(): void {
    if (this.#closed) return;
    this.#sendBuffer.write(GOODBYE, Buffer.alloc(0));
    this.#sendBuffer.end();
    const linger = setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once('close', () => clearTimeout(linger));
    this.#finish();
  }

  destroy(): void {
    this.socket.destroy();
    this.#finish();
  }

  #open(type: 'source' | 'duplex', name: string, args: unknown[]): RpcStream {
    this.#lastRequest++;
    const request = this.#lastRequest;
    const stream = new RpcStream(this.#transport, request, true);
    this.#streams.set(request, stream);
    this.#send(STREAM, request, { name: name.split('.'), args, type });
    if (this.#closed) stream.finish(connectionClosed());
    return stream;
  }

  #send(flags: number, request: number, value: unknown): boolean {
    if (this.#closed || this.socket.destroyed) return false;
    if (this.#sendBuffer.backlogBytes > (this.options.maxBacklogBytes ?? MAX_BACKLOG_BYTES)) {
      // Listeners hear of it with the socket's `close`, and not in the middle of someone's write.
      this.options.refused?.('slow_reader');
      this.socket.destroy();
      return false;
    }
    const [header, body] = encodeFrame(flags, request, value);
    // Peers take any empty frame for a goodbye.
    if (body.length > 0) this.#sendBuffer.write(header, body);
    return !this.#sendBuffer.full;
  }

  /** Takes a header or a body, and gives the length of what comes next. */
  #take(piece: Buffer): number {
    if (this.#closed) return 0;
    const header = this.#header;
    this.#header = header ? undefined : piece;
    if (header) {
      this.#receive(header.readUInt8(), -header.readInt32BE(5), piece);
      return FRAME_HEADER_BYTES;
    }
    const length = piece.readUInt32BE(1);
    if (length === 0) this.close();
    else if (length > this.#maxFrameBytes) this.#drop('frame_too_large');
    else return length;
    return 0;
  }

  #receive(flags: number, request: number, body: Buffer): void {
    const value = decodeBody(flags, body);
    if (value === undefined) return this.#drop('bad_frame');
    const stream = flags & STREAM ? this.#streams.get(request) : undefined;
    if (stream && flags & END) stream.finish(value === true ? undefined : errorFrom(value));
    else if (stream) stream.receive(value);
    else if (request > 0) this.#answers.get(request)?.(flags & END ? errorFrom(value) : undefined, value);
    else if (request < 0 && !(flags & END)) this.#serve(flags & STREAM, request, value, body.length);
  }

  #serve(streamFlag: number, request: number, value: unknown, bytes: number): void {
    const { name, args } = parseRequest(value) ?? {};
    const fail = (error: RpcError): void => {
      this.#send(streamFlag | END, request, errorBody(error));
    };
    // With the stream flag, it is a value that crossed our end of its stream.
    if (name === undefined || !args) return streamFlag ? undefined : fail(new RpcError('Not a request.'));
    const method = Object.hasOwn(this.methods, name) ? this.methods[name] : undefined;
    if (!method || (method.type === 'async') !== !streamFlag) {
      this.options.refused?.('unknown_method');
      return fail(unknownMethod(name.slice(0, MAX_ECHOED_NAME_LENGTH)));
    }
    if (
      this.#openCalls >= (this.options.maxOpenCalls ?? MAX_OPEN_CALLS) ||
      this.#openRequestBytes + bytes > OPEN_REQUEST_FRAMES * this.#maxFrameBytes
    ) {
      this.options.refused?.('too_many_calls');
      return fail(new RpcError('Too many calls are open on this connection.'));
    }
    this.#openCalls++;
    this.#openRequestBytes += bytes;
    if (method.type === 'async') {
      void new Promise((resolve) => resolve(method.call(args, this)))
        .then((result) => this.#send(0, request, result))
        .catch((error: unknown) => fail(this.#forPeer(error)))
        .finally(() => this.#release(bytes));
      return;
    }
    const stream = new RpcStream(this.#transport, request, method.type === 'duplex');
    // A call is open until its stream has ended and its method has finished, so ending it frees no place early.
    let unfinished = 2;
    const finishPart = (): void => {
      unfinished--;
      if (unfinished === 0) this.#release(bytes);
    };
    this.#streamEndHandlers.set(request, finishPart);
    this.#streams.set(request, stream);
    void new Promise((resolve) => resolve(method.call(args, this, stream)))
      .catch((error: unknown) => this.#guarded(() => stream.end(this.#forPeer(error))))
      .finally(finishPart);
  }

  #release(requestBytes: number): void {
    this.#openCalls--;
    this.#openRequestBytes -= requestBytes;
  }

  #forPeer(error: unknown): RpcError {
    if (error instanceof RpcError) return error;
    this.options.failed?.(error);
    return new RpcError('The call failed. Try again later.');
  }

  /** Runs a step that calls outside code. False if it threw. */
  #guarded(step: () => void): boolean {
    try {
      step();
      return true;
    } catch (error) {
      this.options.failed?.(error);
      return false;
    }
  }

  #drop(reason: PeerRefusal): void {
    if (!this.#closed) this.options.refused?.(reason);
    this.destroy();
  }

  #finish(): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#streams.size + this.#answers.size > 0) {
      const error = connectionClosed();
      for (const settle of this.#answers.values()) settle(error);
      for (const stream of this.#streams.values()) this.#guarded(() => stream.finish(error));
    }
    for (const listener of this.#closeListeners.splice(0)) this.#guarded(listener);
  }
}

function connectionClosed(): RpcError {
  return new RpcError('The connection closed.');
}
