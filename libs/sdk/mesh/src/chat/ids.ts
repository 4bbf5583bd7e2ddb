// A participant's message ids are a chain of digests, used from the end: each id hashes to the one before it.
import { randomBytes } from 'node:crypto';
import { fromBase32, hashnameBytes, toBase32 } from '@waystation/telehash';
import sodium from 'sodium-native';

const ID_BYTES = 8;
const KEY_BYTES = 16;

/** The number of ids in a chain. The profile takes one, and each message another. */
export const CHAIN_LENGTH = 10_000;

// The stock peer's SipHash-2-4 has each four bytes of the key reversed, and the digest big-endian.
const keyOf = (hashname: string): Buffer => hashnameBytes(hashname).subarray(0, KEY_BYTES).swap32();

function hashInto(digest: Buffer, message: Buffer, key: Buffer): Buffer {
  sodium.crypto_shorthash(digest, message, key);
  return digest.reverse();
}

export function isChatId(value: unknown): value is string {
  return typeof value === 'string' && /^[a-z2-7]{12}[acegikmoqsuwy246]$/.test(value);
}

/** True if `id` is the one that this participant must use after `previous`. */
export function follows(hashname: string, id: string, previous: string): boolean {
  const bytes = fromBase32(id);
  return !!bytes && toBase32(hashInto(Buffer.alloc(ID_BYTES), bytes, keyOf(hashname))) === previous;
}

/** Our own ids for one chat, all computed at the start. */
export class IdChain {
  readonly #ids = Buffer.alloc(CHAIN_LENGTH * ID_BYTES);
  #left = CHAIN_LENGTH;

  constructor(hashname: string) {
    const key = keyOf(hashname);
    let id: Buffer = randomBytes(ID_BYTES);
    for (let i = 0; i < CHAIN_LENGTH; i++) id = hashInto(this.#at(i), id, key);
  }

  /** The id to use next. It stays so until `advance`, because a skipped id would break the chain. */
  get next(): string {
    if (this.#left === 0) throw new RangeError('This chat has no message ids left. Start another.');
    return toBase32(this.#at(this.#left - 1));
  }

  advance(): void {
    this.#left--;
  }

  #at(index: number): Buffer {
    return this.#ids.subarray(index * ID_BYTES, (index + 1) * ID_BYTES);
  }
}
