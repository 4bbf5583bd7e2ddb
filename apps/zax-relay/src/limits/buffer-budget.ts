import { Injectable } from '@nestjs/common';
import { RETRY_SOON_MS, refuse } from '../refusals.js';

/** Buffers up to this size are not counted. The number of connections bounds them, and slow clients must not keep them out. */
export const SMALL_BUFFER_BYTES = 16 * 1024;
const MAX_BYTES = 256 * 1024 ** 2;
const MAX_BYTES_PER_ADDRESS = 64 * 1024 ** 2;

/** The memory of large bodies and frames on their way in or out, for each address and for all together. */
@Injectable()
export class BufferBudget {
  #total = 0;
  readonly #byAddress = new Map<string, number>();

  take(address: string, bytes: number): void {
    const forAddress = (this.#byAddress.get(address) ?? 0) + bytes;
    if (this.#total + bytes > MAX_BYTES || forAddress > MAX_BYTES_PER_ADDRESS) {
      refuse('overloaded', RETRY_SOON_MS);
    }
    this.#total += bytes;
    this.#byAddress.set(address, forAddress);
  }

  release(address: string, bytes: number): void {
    const left = (this.#byAddress.get(address) ?? 0) - bytes;
    this.#total -= bytes;
    if (left === 0) this.#byAddress.delete(address);
    else this.#byAddress.set(address, left);
  }
}
