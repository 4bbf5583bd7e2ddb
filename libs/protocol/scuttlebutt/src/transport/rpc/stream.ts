import { END, type RpcError, STREAM, errorBody } from './frames.js';

/** While this many values wait for a reader, the connection is not read. */
const MAX_QUEUED_VALUES = 64;

export interface StreamListener {
  /** A Buffer, a string or parsed JSON. A Buffer that is kept for long should be copied. */
  data?(value: unknown): void;
  /** Called once, whichever side ended the stream. A lost connection is an error. */
  end?(error?: RpcError): void;
  /** There is room again after `write` gave false. */
  drain?(): void;
}

/** What a stream needs of its connection. */
export interface StreamTransport {
  send(flags: number, request: number, value: unknown): boolean;
  isFull(): boolean;
  /** The connection is read only while no stream holds it. */
  hold(change: 1 | -1): void;
  forget(request: number): void;
}

/** One source or duplex call, at either end. When one side ends it, it is over both ways. */
export class RpcStream implements AsyncIterable<unknown> {
  #listener: StreamListener | undefined;
  #unread: unknown[] = [];
  #waiters: (() => void)[] = [];
  #paused = false;
  #ended = false;
  #error: RpcError | undefined;

  constructor(
    private readonly transport: StreamTransport,
    private readonly request: number,
    private readonly readable: boolean,
  ) {}

  get ended(): boolean {
    return this.#ended;
  }

  /** Whether the connection has as much waiting to be sent as it should. */
  get full(): boolean {
    return !this.#ended && this.transport.isFull();
  }

  /** False asks the writer to wait for `drain` or `drained()`. A Buffer must not be changed afterwards. */
  write(value: unknown): boolean {
    return !this.#ended && this.transport.send(STREAM, this.request, value);
  }

  /** Resolves once there is room to write, or the stream has ended. */
  async drained(): Promise<void> {
    if (this.full) await new Promise<void>((wake) => this.#waiters.push(wake));
  }

  end(error?: RpcError): void {
    this.finish(error, error);
  }

  /** Sets the one listener. Values that came before it are handed over first. */
  listen(listener: StreamListener): this {
    const unread = this.#unread;
    const ended = this.#ended;
    this.#unread = [];
    this.#listener = listener;
    if (unread.length > 0) this.resume();
    for (const value of unread) listener.data?.(value);
    if (ended) listener.end?.(this.#error);
    return this;
  }

  /** Stops reading. muxrpc has no window for each stream, so this stops the whole connection, after the current chunk. */
  pause(): void {
    if (this.#paused || this.#ended) return;
    this.#paused = true;
    this.transport.hold(1);
  }

  resume(): void {
    if (!this.#paused) return;
    this.#paused = false;
    this.transport.hold(-1);
  }

  /** Takes the place of a listener. A slow loop pauses the stream, and leaving the loop ends it. */
  async *[Symbol.asyncIterator](): AsyncGenerator<unknown, void> {
    const queue: unknown[] = [];
    let wake: (() => void) | undefined;
    this.listen({
      data: (value) => {
        queue.push(value);
        if (queue.length >= MAX_QUEUED_VALUES) this.pause();
        wake?.();
      },
      end: () => wake?.(),
    });
    try {
      while (queue.length > 0 || !this.#ended) {
        if (queue.length === 0) {
          await new Promise<void>((resolve) => {
            wake = resolve;
          });
        }
        const values = queue.splice(0);
        this.resume();
        yield* values;
      }
      if (this.#error) throw this.#error;
    } finally {
      this.end();
    }
  }

  /** @internal */
  receive(value: unknown): void {
    if (!this.readable) return;
    if (this.#listener) return this.#listener.data?.(value);
    this.#unread.push(value);
    if (this.#unread.length >= MAX_QUEUED_VALUES) this.pause();
  }

  /** @internal */
  wake(): void {
    for (const wake of this.#waiters.splice(0)) wake();
    if (!this.#ended) this.#listener?.drain?.();
  }

  /** @internal `told` is the error for the peer, if any. */
  finish(error: RpcError | undefined, told?: RpcError): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    this.transport.forget(this.request);
    this.transport.send(STREAM | END, this.request, told ? errorBody(told) : true);
    this.resume();
    this.wake();
    this.#listener?.end?.(error);
  }
}
