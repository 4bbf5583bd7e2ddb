import { MAX_MESSAGES_PER_COMMAND, type StoredMessage } from '@waystation/zax/portable';
import type { RelayConnection } from '../relay/relay-connection.js';
import { elapsedMs } from '../waiting.js';

/** An unchanged count can hide one message that went and one that came, so all is read again after this long. */
const FULL_READ_MS = 120_000;
/** How often a pass starts again because the mailbox changed under it. Then it gives what it has. */
const MAX_PASSES = 4;

/** Reads a mailbox on stock Zax, which pages by position and, above 512 messages, in no order. */
export class StockPoller {
  #last: { readonly count: number; readonly deletions: number; readonly at: number } | undefined;

  constructor(
    private readonly relay: RelayConnection,
    /** Rises with each deletion of ours. */
    private readonly deletions: () => number,
    private readonly signal: AbortSignal,
  ) {}

  /** All the mail, in order of arrival, or none if nothing seems to have changed. */
  async poll(): Promise<StoredMessage[]> {
    const deletions = this.deletions();
    let count = await this.#ask<number>('count');
    this.relay.report({ transport: 'poll' });
    const last = this.#last;
    if (last?.count === count && last.deletions === deletions && elapsedMs() - last.at < FULL_READ_MS) {
      return [];
    }

    const found = new Map<string, StoredMessage>();
    this.#last = undefined;
    for (let pass = 0; pass < MAX_PASSES && !this.#last; pass++) {
      const { distinct, pages } = await this.#readPass(count, found);
      const countAfter = pages > 1 ? await this.#ask<number>('count') : distinct;
      if (distinct === countAfter) this.#last = { count: distinct, deletions, at: elapsedMs() };
      count = countAfter;
    }
    return [...found.values()].sort((a, b) => a.time - b.time);
  }

  async #readPass(
    count: number,
    found: Map<string, StoredMessage>,
  ): Promise<{ distinct: number; pages: number }> {
    const names = new Set<string>();
    let pages = 0;
    for (let start = 0; start < count; pages++) {
      const page = await this.#ask<StoredMessage[]>('download', { start, count: MAX_MESSAGES_PER_COMMAND });
      if (page.length === 0) break;
      for (const message of page) {
        const name = JSON.stringify([message.from, message.nonce]);
        names.add(name);
        found.set(name, message);
      }
      start += page.length;
    }
    return { distinct: names.size, pages };
  }

  async #ask<Value>(cmd: string, fields = {}): Promise<Value> {
    return (await this.relay.withRetry({ cmd, ...fields }, this.signal)).open<Value>();
  }
}
