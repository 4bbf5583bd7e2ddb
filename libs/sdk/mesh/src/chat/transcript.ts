// Our own side of a chat, kept so that each member can be sent what it lacks.
import type { LobMessage } from '../stream/messages.js';
import { IdChain } from './ids.js';

export class Transcript {
  readonly profileId: string;
  readonly #chain: IdChain;
  readonly #messages: LobMessage[] = [];
  readonly #counts = new Map<unknown, number>();

  constructor(hashname: string) {
    this.#chain = new IdChain(hashname);
    this.profileId = this.#chain.next;
    this.#chain.advance();
    this.#counts.set(this.profileId, 0);
  }

  get length(): number {
    return this.#messages.length;
  }

  /** Uses no id if `encode` throws. */
  append(encode: (id: string) => LobMessage): { id: string; message: LobMessage } {
    const id = this.#chain.next;
    const message = encode(id);
    this.#chain.advance();
    this.#messages.push(message);
    this.#counts.set(id, this.length);
    return { id, message };
  }

  replaceLast(message: LobMessage): void {
    this.#messages[this.length - 1] = message;
  }

  /** How many messages there are up to and including this one. Undefined for an id that we never used. */
  countTo(id: unknown): number | undefined {
    return this.#counts.get(id);
  }

  from(count: number): LobMessage[] {
    return this.#messages.slice(count);
  }
}
