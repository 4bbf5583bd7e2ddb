/** Cuts a byte stream into pieces of announced lengths. Only a piece that spans two chunks is copied. */
export class ByteSplitter {
  #partial: Buffer | undefined;
  #filled = 0;

  /** `take` is given each piece, and answers with the length of the next, or 0 to stop for good. */
  constructor(
    private wanted: number,
    private readonly take: (piece: Buffer) => number,
  ) {}

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && this.wanted > 0;) {
      if (!this.#partial && chunk.length - at >= this.wanted) {
        const piece = chunk.length === this.wanted ? chunk : chunk.subarray(at, at + this.wanted);
        at += piece.length;
        this.wanted = this.take(piece);
        continue;
      }
      this.#partial ??= Buffer.allocUnsafe(this.wanted);
      const piece = this.#partial;
      const copied = chunk.copy(piece, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled < piece.length) return;
      this.#partial = undefined;
      this.#filled = 0;
      this.wanted = this.take(piece);
    }
  }
}
