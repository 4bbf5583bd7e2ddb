// A box is a header, sealed under nonce n, then a body of 1 to 4096 bytes, sealed under n + 1:
//   header's tag (16) | body's length (2) | body's tag (16) | body
// A header whose 18 bytes are all zero says goodbye.
import { TAG_BYTES } from '@waystation/crypto';
import sodium from 'sodium-native';
import { ByteSplitter } from './byte-splitter.js';
import type { BoxKeys } from './handshake.js';

export const BOX_HEADER_BYTES = 34;
const MAX_BODY_BYTES = 4096;

// Scratch space for every header, since making a view of a buffer costs about as much as sealing one.
const header = Buffer.allocUnsafeSlow(BOX_HEADER_BYTES - TAG_BYTES);
const headerTail = header.subarray(2);
const sealedHeader = Buffer.allocUnsafeSlow(BOX_HEADER_BYTES);

export function boxedLength(length: number): number {
  return length + Math.ceil(length / MAX_BODY_BYTES) * BOX_HEADER_BYTES;
}

/** Seals the sending direction of a box stream. */
export class Boxer {
  readonly #key: Buffer;
  readonly #nonce: Buffer;
  readonly #bodyNonce: Buffer;

  constructor({ key, nonce }: BoxKeys) {
    this.#key = key;
    this.#nonce = Buffer.from(nonce);
    this.#bodyNonce = advance(Buffer.from(nonce), 1);
  }

  /** Packs the parts into as few boxes as hold them. `target` is of their `boxedLength`. */
  seal(parts: readonly Buffer[], target: Buffer): void {
    const stride = BOX_HEADER_BYTES + MAX_BODY_BYTES;
    let at = 0;
    for (const part of parts) {
      for (let from = 0; from < part.length;) {
        if (at % stride === 0) at += BOX_HEADER_BYTES;
        const length = Math.min(part.length - from, stride - (at % stride));
        target.set(length === part.length ? part : part.subarray(from, from + length), at);
        from += length;
        at += length;
      }
    }
    for (let start = 0; start < target.length; start += stride) {
      const body = target.subarray(start + BOX_HEADER_BYTES, start + stride);
      header.writeUInt16BE(body.length);
      sodium.crypto_secretbox_detached(body, headerTail, body, this.#bodyNonce, this.#key);
      sodium.crypto_secretbox_easy(sealedHeader, header, this.#nonce, this.#key);
      target.set(sealedHeader, start);
      advance(this.#nonce, 2);
      advance(this.#bodyNonce, 2);
    }
  }

  goodbye(): Buffer {
    sodium.crypto_secretbox_easy(sealedHeader, header.fill(0), this.#nonce, this.#key);
    return Buffer.from(sealedHeader);
  }
}

/** Opens boxes in place, so it overwrites the chunks that it is given. */
export class Unboxer {
  readonly #key: Buffer;
  readonly #nonce: Buffer;
  readonly #header = Buffer.allocUnsafe(header.length);
  readonly #bodyTag = this.#header.subarray(2);
  readonly #splitter = new ByteSplitter(BOX_HEADER_BYTES, (piece) =>
    this.#inBody ? this.#openBody(piece) : this.#openHeader(piece),
  );
  #inBody = false;

  constructor(
    { key, nonce }: BoxKeys,
    private readonly data: (body: Buffer) => void,
    private readonly end: (reason: 'goodbye' | 'bad_box') => void,
  ) {
    this.#key = key;
    this.#nonce = Buffer.from(nonce);
  }

  push(chunk: Buffer): void {
    this.#splitter.push(chunk);
  }

  #openHeader(box: Buffer): number {
    if (!sodium.crypto_secretbox_open_easy(this.#header, box, this.#nonce, this.#key)) {
      return this.#stop('bad_box');
    }
    const length = this.#header.readUInt16BE();
    if (length === 0) return this.#stop('goodbye');
    if (length > MAX_BODY_BYTES) return this.#stop('bad_box');
    advance(this.#nonce, 1);
    this.#inBody = true;
    return length;
  }

  #openBody(body: Buffer): number {
    if (!sodium.crypto_secretbox_open_detached(body, body, this.#bodyTag, this.#nonce, this.#key)) {
      return this.#stop('bad_box');
    }
    advance(this.#nonce, 1);
    this.#inBody = false;
    this.data(body);
    return BOX_HEADER_BYTES;
  }

  #stop(reason: 'goodbye' | 'bad_box'): number {
    this.end(reason);
    return 0;
  }
}

/** Adds to a nonce in place, as a big-endian number. */
function advance(nonce: Buffer, steps: number): Buffer {
  for (let i = nonce.length - 1, carry = steps; carry > 0 && i >= 0; i--) {
    carry += nonce[i] ?? 0;
    nonce[i] = carry;
    carry >>= 8;
  }
  return nonce;
}
