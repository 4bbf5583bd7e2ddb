import type { ClusterSecret, Name } from '@waystation/crypto';
import { type Key, type Keys, coarseTtlMs } from '@waystation/engine';
import { uint, versioned } from '@waystation/engine/codec';
import { LRUCache } from 'lru-cache';
import { type LastingRecords, unlessFull } from './lasting-records.js';

const DAY_MS = 86_400_000;
export const SEEN_DAYS = 30;
/** On the roster, the replicas that store mail and mark nobody as seen. */
export const NOT_MARKING = 'not-marking';
const MAX_CACHED = 100_000;
const MARK = Buffer.alloc(0);
/** Where there is no room for a lasting mark, a brief one keeps a purge from taking the mail that is being collected. */
const BRIEF_MS = 20 * 60_000;

/** When marks were first kept in this store, in Unix ms. */
const startRecord = versioned(1, uint(6));
const START_LIFETIME = { ttlMs: 36_500 * DAY_MS };

export interface Visit {
  /** From `addressGroup`. Asked for only if the recipient is new. */
  readonly address: () => string | Promise<string>;
  readonly hasMail: boolean;
}

/** Which recipients have shown up lately. Mail to anyone else may never be collected. */
export class SeenRecipients {
  /** True where this replica wrote the mark itself, and need not write it again today. */
  readonly #known = new LRUCache<Name, boolean>({
    maxSize: MAX_CACHED,
    sizeCalculation: () => 1,
    ttl: DAY_MS,
  });
  readonly #startKey: Key;
  readonly #refusalKey: Key;
  readonly #briefItem: Name;

  constructor(
    private readonly keys: Keys,
    private readonly records: LastingRecords,
    secret: ClusterSecret,
    readonly isOn: boolean,
  ) {
    this.#startKey = { group: secret.name('seen since') };
    this.#refusalKey = { group: secret.name('seen mark refused') };
    this.#briefItem = secret.name('seen briefly');
  }

  async markSeen(recipient: Name, { address, hasMail }: Visit): Promise<void> {
    if (!this.isOn || this.#known.get(recipient)) return;
    try {
      await this.records.write({ group: recipient }, MARK, SEEN_DAYS * DAY_MS, { kind: 'mark', address });
      this.#known.set(recipient, true);
    } catch (error) {
      unlessFull(error);
      await this.#noteRefusal().catch(unlessFull);
      if (!hasMail) return;
      await this.keys
        .set(this.#briefKeyOf(recipient), MARK, { ttlMs: coarseTtlMs(BRIEF_MS, BRIEF_MS) })
        .catch(unlessFull);
    }
  }

  async wasSeen(recipient: Name): Promise<boolean> {
    if (this.#known.has(recipient)) return true;
    const seen = (await this.keys.get({ group: recipient })) !== undefined;
    if (seen) this.#known.set(recipient, false);
    return seen;
  }

  /** As `wasSeen`, but it also knows of brief marks. */
  async hasAnyMark(recipient: Name): Promise<boolean> {
    return (
      (await this.wasSeen(recipient)) || (await this.keys.get(this.#briefKeyOf(recipient))) !== undefined
    );
  }

  /** The store may have come back empty, so marks are written anew. */
  forgetWrites(): void {
    this.#known.clear();
  }

  /** Records since when marks have been kept without a gap. */
  async noteStart(): Promise<void> {
    if (!this.isOn) return this.keys.delete(this.#startKey);
    await this.keys.compareAndSet(this.#startKey, undefined, startRecord.encode(Date.now()), START_LIFETIME);
  }

  async daysKept(): Promise<number> {
    const startedAt = startRecord.decode((await this.keys.get(this.#startKey))?.value) ?? Date.now();
    return Math.max(0, Math.floor((Date.now() - startedAt) / DAY_MS));
  }

  /** Whether someone who came in the last 30 days found no room for a mark. */
  async hasGaps(): Promise<boolean> {
    return (await this.keys.get(this.#refusalKey)) !== undefined;
  }

  async #noteRefusal(): Promise<void> {
    await this.keys.set(this.#refusalKey, MARK, { ttlMs: coarseTtlMs(SEEN_DAYS * DAY_MS, DAY_MS) });
  }

  #briefKeyOf(recipient: Name): Key {
    return { group: recipient, item: this.#briefItem };
  }
}
