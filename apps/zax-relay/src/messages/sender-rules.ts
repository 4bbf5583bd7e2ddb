import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Engine, type Key, SENDER_BYTES } from '@waystation/engine';
import { flag, remainingBytes, struct, uint, versioned } from '@waystation/engine/codec';
import { LastingRecords, unlessFull } from '@waystation/storage';
import type { Fields } from '@waystation/zax';
import { LRUCache } from 'lru-cache';
import { senderTag } from './mailbox-names.js';

const LIFE_MS = 30 * 86_400_000;
/** How long a replica goes by the rules that it has read, or by there being none. */
const CACHE_MS = 1000;
const CACHE_BYTES = 8 * 1024 ** 2;
const CACHE_ENTRY_BYTES = 200;

/** `tags` are the senders' tags in this mailbox: first the blocked, then the approved. */
const rules = struct({ needsApproval: flag, blockedCount: uint(2), tags: remainingBytes });
const rulesRecord = versioned(1, rules);

export type Standing = 'approved' | 'unapproved' | 'blocked';

/** Whom each recipient has blocked or approved. */
@Injectable()
export class SenderRules {
  /** Records as Latin-1 strings, which keep no Buffer pool alive. Empty for a mailbox without rules. */
  readonly #cache = new LRUCache<Name, string>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ length }) => length + CACHE_ENTRY_BYTES,
    ttl: CACHE_MS,
  });
  readonly #item: Name;
  /** Reads that are under way, which a burst of uploads shares. A write takes its mailbox's away. */
  readonly #reads = new Map<Name, Promise<string>>();

  constructor(
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly records: LastingRecords,
  ) {
    this.#item = secret.name('zax sender rules');
  }

  /** Without a list of approved senders, all but the blocked count as approved. */
  async standingOf(mailbox: Name, tag: Buffer): Promise<Standing> {
    const record = this.#cache.get(mailbox) ?? (await this.#read(mailbox));
    const held = record ? rulesRecord.decode(Buffer.from(record, 'latin1')) : undefined;
    if (!held) return 'approved';
    for (let i = 0; i * SENDER_BYTES < held.tags.length; i++) {
      const isListed = tag.compare(held.tags, i * SENDER_BYTES, (i + 1) * SENDER_BYTES) === 0;
      if (isListed) return i < held.blockedCount ? 'blocked' : 'approved';
    }
    return held.needsApproval ? 'unapproved' : 'approved';
  }

  /** Replaces a mailbox's rules. Gives their life in seconds. */
  async set(
    mailbox: Name,
    { blocked, approved }: Fields<'setSenderRules'>,
    address: string,
    deadlineMs?: number,
  ): Promise<number> {
    const key = this.#keyOf(mailbox);
    const writer = { kind: 'rules', address: () => address, deadlineMs } as const;
    if (blocked.length === 0 && !approved) await this.records.delete(key, writer);
    else {
      const tags = [...blocked, ...(approved ?? [])].map((hpk) =>
        senderTag(this.secret, mailbox, Buffer.from(hpk, 'base64')),
      );
      const value = rulesRecord.encode({
        needsApproval: Boolean(approved),
        blockedCount: blocked.length,
        tags: Buffer.concat(tags),
      });
      await this.records.write(key, value, LIFE_MS, writer);
    }
    this.#reads.delete(mailbox);
    this.#cache.delete(mailbox);
    return LIFE_MS / 1000;
  }

  /** Resolves once no other replica can still go by rules that it read before now. */
  async inForceEverywhere(): Promise<void> {
    if (this.engine.roster.members('zax-relay').length > 1) await sleep(CACHE_MS);
  }

  /** Starts the rules' life again. */
  async renew(mailbox: Name): Promise<void> {
    await this.records.renew(this.#keyOf(mailbox), LIFE_MS).catch(unlessFull);
  }

  #read(mailbox: Name): Promise<string> {
    const underWay = this.#reads.get(mailbox);
    if (underWay) return underWay;
    const start = performance.now();
    const isCurrent = (): boolean => this.#reads.get(mailbox) === read;
    const read: Promise<string> = this.engine.keys
      .get(this.#keyOf(mailbox))
      .then((stored) => {
        const record = stored?.value.toString('latin1') ?? '';
        if (isCurrent()) this.#cache.set(mailbox, record, { start });
        return record;
      })
      .finally(() => isCurrent() && this.#reads.delete(mailbox));
    this.#reads.set(mailbox, read);
    return read;
  }

  #keyOf(mailbox: Name): Key {
    return { group: mailbox, item: this.#item };
  }
}
