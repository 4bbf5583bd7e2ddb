import type { Name } from '@waystation/crypto';
import { EngineFullError, type Keys } from '@waystation/engine';
import { LRUCache } from 'lru-cache';

const DAY_MS = 86_400_000;
const REMEMBERED_MS = 30 * DAY_MS;
const MAX_CACHED = 100_000;

/** Which recipients have shown up lately. Mail to anyone else may never be collected. */
export class SeenRecipients {
  /** True where this replica wrote the mark itself, and need not write it again today. */
  readonly #known = new LRUCache<Name, boolean>({
    maxSize: MAX_CACHED,
    sizeCalculation: () => 1,
    ttl: DAY_MS,
  });

  constructor(private readonly keys: Keys) {}

  async markSeen(recipient: Name): Promise<void> {
    if (this.#known.get(recipient)) return;
    try {
      await this.keys.set({ group: recipient }, Buffer.alloc(0), { ttlMs: REMEMBERED_MS, expendable: true });
      this.#known.set(recipient, true);
    } catch (error) {
      // A full relay must still let its owners in.
      if (!(error instanceof EngineFullError)) throw error;
    }
  }

  async wasSeen(recipient: Name): Promise<boolean> {
    if (this.#known.has(recipient)) return true;
    const seen = (await this.keys.get({ group: recipient })) !== undefined;
    if (seen) this.#known.set(recipient, false);
    return seen;
  }
}
