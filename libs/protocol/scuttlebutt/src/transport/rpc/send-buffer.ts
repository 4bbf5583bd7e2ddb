import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Boxer, boxedLength } from '../box-stream.js';
import type { BoxKeys } from '../handshake.js';

/** The backlog at which writers are asked to wait. */
const HIGH_WATER_BYTES = 256 * 1024;
const SLAB_BYTES = 512 * 1024;
/** The smallest write that uses the slab. Node cuts smaller buffers from a pool of its own. */
const POOLED_BYTES = 4096;

/** Memory for writes, shared by all connections. The kernel usually takes a write at once, so it can be reused. */
let slab = Buffer.alloc(0);

/** What one connection sends. All that is written in a tick leaves in one write, in as few boxes as hold it. */
export class SendBuffer {
  readonly #boxer: Boxer;
  #parts: Buffer[] = [];
  #partBytes = 0;
  #needsDrain = false;

  constructor(
    private readonly socket: Duplex,
    keys: BoxKeys,
    private readonly drained: () => void,
  ) {
    this.#boxer = new Boxer(keys);
  }

  get backlogBytes(): number {
    return this.#partBytes + this.socket.writableLength;
  }

  /** Whether writers should wait. Once true, it stays so until `drained` is called. */
  get full(): boolean {
    return this.#needsDrain;
  }

  write(header: Buffer, body: Buffer): void {
    if (this.#parts.length === 0) process.nextTick(this.#flush);
    this.#parts.push(header, body);
    this.#partBytes += header.length + body.length;
    if (this.backlogBytes >= HIGH_WATER_BYTES) this.#needsDrain = true;
  }

  /** Sends what waits, and the box stream's goodbye. */
  end(): void {
    if (!this.socket.writable) return;
    this.socket.cork();
    this.#flush();
    this.socket.end(this.#boxer.goodbye());
  }

  readonly #flush = (): void => {
    const parts = this.#parts;
    const length = boxedLength(this.#partBytes);
    this.#parts = [];
    this.#partBytes = 0;
    if (length === 0 || !this.socket.writable) return;
    // A write that has to queue would pin a whole slab.
    const usesSlab =
      length >= POOLED_BYTES &&
      length <= SLAB_BYTES &&
      this.socket instanceof Socket &&
      this.backlogBytes === 0;
    if (usesSlab && slab.length < length) slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
    const boxes = usesSlab ? slab.subarray(0, length) : Buffer.allocUnsafe(length);
    this.#boxer.seal(parts, boxes);
    this.socket.write(boxes, this.#needsDrain ? this.#written : undefined);
    if (usesSlab && this.socket.writableLength > 0) slab = slab.subarray(length);
  };

  /** Reports the drain in a later tick, or a writer whose reader keeps up would starve every other connection. */
  readonly #written = (): void => {
    setImmediate(() => {
      if (!this.#needsDrain || this.backlogBytes >= HIGH_WATER_BYTES) return;
      this.#needsDrain = false;
      this.drained();
    });
  };
}
