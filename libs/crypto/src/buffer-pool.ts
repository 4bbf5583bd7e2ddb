/** A smaller buffer costs less to allocate than to pool. */
const LEAST_POOLED_BYTES = 32 * 1024;
/** Spare memory is let go once none has been asked for in this long. */
const IDLE_MS = 2000;

/** Rounds up by at most a quarter, so that few sizes serve all lengths. */
function sizeFor(length: number): number {
  const step = 2 ** (29 - Math.clz32(length));
  return Math.ceil(length / step) * step;
}

/**
 * Reuses large buffers. A fresh one costs more in page faults and collections than encrypting its contents does.
 * A buffer comes with its last user's bytes in it, so it must be filled before it is read.
 */
export class BufferPool {
  readonly #spare = new Map<number, ArrayBufferLike[]>();
  readonly #lent = new WeakSet<ArrayBufferLike>();
  #spareBytes = 0;
  #idle: NodeJS.Timeout | undefined;

  constructor(private readonly mostSpareBytes: number) {}

  borrow(length: number): Buffer {
    if (length < LEAST_POOLED_BYTES) return Buffer.allocUnsafe(length);
    const size = sizeFor(length);
    const spare = this.#spare.get(size)?.pop();
    if (spare) this.#spareBytes -= size;
    const memory = spare ?? Buffer.allocUnsafeSlow(size).buffer;
    this.#lent.add(memory);
    return Buffer.from(memory, 0, length);
  }

  /** Only once nothing can still read any part of it. If in doubt, leave it to the collector. Others' buffers are ignored. */
  giveBack({ buffer: memory }: Buffer): void {
    const size = memory.byteLength;
    if (size < LEAST_POOLED_BYTES || !this.#lent.delete(memory)) return;
    if (this.#spareBytes + size > this.mostSpareBytes) this.#makeRoomFor(size);
    if (this.#spareBytes + size > this.mostSpareBytes) return;
    const spare = this.#spare.get(size) ?? [];
    spare.push(memory);
    this.#spare.set(size, spare);
    this.#spareBytes += size;
    this.#idle = this.#idle?.refresh() ?? setTimeout(() => this.#clear(), IDLE_MS).unref();
  }

  /** Sizes that are no longer asked for must not keep the pool full. */
  #makeRoomFor(wanted: number): void {
    for (const [size, spare] of this.#spare) {
      if (size !== wanted && spare.pop()) this.#spareBytes -= size;
    }
  }

  #clear(): void {
    this.#spare.clear();
    this.#spareBytes = 0;
  }
}
