// Packets on a byte stream: fragments of up to 255 bytes, each after its length, then a zero.
import { EMPTY } from './bytes.js';

const MAX_CHUNK_BYTES = 256;

/** A lone zero, which tells the other side that its chunks arrived. Only valid between packets. */
export const CHUNK_ACK = Buffer.of(0);

export function toChunks(packet: Buffer, chunkBytes = MAX_CHUNK_BYTES): Buffer {
  const fragmentBytes = chunkBytes - 1;
  const stream = Buffer.allocUnsafe(packet.length + Math.ceil(packet.length / fragmentBytes) + 1);
  let at = 0;
  for (let from = 0; from < packet.length; from += fragmentBytes) {
    const length = packet.copy(stream, at + 1, from, from + fragmentBytes);
    stream[at] = length;
    at += 1 + length;
  }
  stream[at] = 0;
  return stream;
}

/** Reassembles packets. It holds no buffer between them. */
export class ChunkReader {
  #partial: Buffer = EMPTY;
  #length = 0;
  #fragmentLeft = 0;

  constructor(private readonly maxPacketBytes: number) {}

  /** The packets that these bytes complete, or undefined once one is too long; the stream is then useless. */
  read(bytes: Buffer): Buffer[] | undefined {
    const packets: Buffer[] = [];
    for (let at = 0; at < bytes.length;) {
      if (this.#fragmentLeft > 0) {
        if (this.#length + this.#fragmentLeft > this.maxPacketBytes) return undefined;
        if (this.#partial === EMPTY) this.#partial = Buffer.allocUnsafe(this.maxPacketBytes);
        const copied = bytes.copy(this.#partial, this.#length, at, at + this.#fragmentLeft);
        this.#length += copied;
        this.#fragmentLeft -= copied;
        at += copied;
        continue;
      }
      this.#fragmentLeft = bytes.readUInt8(at);
      at++;
      if (this.#fragmentLeft > 0 || this.#length === 0) continue;
      packets.push(this.#partial.subarray(0, this.#length));
      this.#partial = EMPTY;
      this.#length = 0;
    }
    return packets;
  }
}
