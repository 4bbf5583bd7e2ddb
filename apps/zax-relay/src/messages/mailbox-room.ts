// The last eighth of a mailbox is kept for senders that have little in it, and the last sixteenth for those whose
// address has little in it too. So neither one sender nor one address can fill it.
import { Inject, Injectable } from '@nestjs/common';
import type { Name } from '@waystation/crypto';
import { type Appended, Engine, type Quota } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { type MeteredEntry, MeteredMailboxes, type Payer, decodeReceipt } from '@waystation/storage';
import { LRUCache } from 'lru-cache';
import type { ZaxSettings } from '../settings.js';

const KEPT_SHARE = 1 / 8;
/** A sender or an address has little while it has less than this part of the kept room. */
const LITTLE_SHARE = 1 / 16;
/** What a sender may have waiting for a recipient who takes mail only from those it has approved. */
export const UNAPPROVED = { entries: 8, bytes: 64 * 1024 };
/** Listing a full mailbox is slow, so what each address has in it is kept for a while. */
const LISTINGS = { maxSize: 100_000, ttl: 60_000 };

interface Usage {
  entries: number;
  bytes: number;
}

/** Stores messages within a mailbox's limits. */
@Injectable()
export class MailboxRoom {
  readonly #whole: Required<Pick<Quota, 'entries' | 'bytes' | 'senderEntries' | 'senderBytes'>>;
  readonly #kept: Usage;
  readonly #little: Usage;
  readonly #forAnyone: Quota;
  readonly #forUnapproved: Quota;
  readonly #usageByAddress = new LRUCache<Name, Map<Name | undefined, Usage>>({
    ...LISTINGS,
    sizeCalculation: ({ size }) => size + 1,
    ignoreFetchAbort: true,
    fetchMethod: (mailbox) => this.#listUsage(mailbox),
  });

  constructor(
    @Inject(SETTINGS) settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
  ) {
    const { zaxMailboxMessages: entries, zaxMailboxSize: bytes } = settings;
    const { zaxSenderMessages: senderEntries, zaxSenderSize: senderBytes } = settings;
    const keptShare = settings.rateLimits ? KEPT_SHARE : 0;
    this.#whole = { entries, bytes, senderEntries, senderBytes };
    this.#kept = { entries: Math.floor(entries * keptShare), bytes: Math.floor(bytes * keptShare) };
    this.#little = {
      entries: Math.ceil(entries * KEPT_SHARE * LITTLE_SHARE),
      bytes: Math.ceil(bytes * KEPT_SHARE * LITTLE_SHARE),
    };
    this.#forAnyone = { ...this.#whole, ...this.#leaving(1) };
    this.#forUnapproved = {
      entries: Math.ceil(entries / 2),
      bytes: Math.ceil(bytes / 2),
      senderEntries: Math.min(senderEntries, UNAPPROVED.entries),
      senderBytes: Math.min(senderBytes, UNAPPROVED.bytes),
    };
  }

  /** Undefined if the mailbox, or this sender's part of it, is full. */
  async append(entry: MeteredEntry, payer: Payer, isApproved: boolean): Promise<Appended | undefined> {
    const quota = isApproved ? this.#forAnyone : this.#forUnapproved;
    const appended = await this.metered.append(payer.recipient, entry, quota, payer);
    const mayUseKeptRoom = isApproved && this.#kept.bytes > 0 && !entry.followers?.length;
    return appended ?? (mayUseKeptRoom ? this.#appendInKeptRoom(entry, payer) : undefined);
  }

  async #appendInKeptRoom(entry: MeteredEntry, payer: Payer): Promise<Appended | undefined> {
    const mailbox = payer.recipient;
    const { count, bytes } = await this.engine.mailboxes.summary(mailbox);
    const fits = (limits: Usage): boolean => count < limits.entries && bytes + entry.size <= limits.bytes;
    // If it fits the open room, it was the sender's own quota that refused.
    if (fits(this.#forAnyone) || !fits(this.#whole)) return undefined;
    const appendWithin = (limits: Usage): Promise<Appended | undefined> =>
      this.metered.append(mailbox, entry, this.#forLightSender(limits, entry.size), payer);
    const forAnyAddress = this.#leaving(1 / 2);
    if (fits(forAnyAddress)) return appendWithin(forAnyAddress);

    const byAddress = await this.#usageByAddress.forceFetch(mailbox);
    const usage = usageOf(byAddress, this.metered.accounts.ofAddress(payer.address));
    if (usage.entries >= this.#little.entries || usage.bytes >= this.#little.bytes) return undefined;
    // Counted first, so that concurrent uploads see each other.
    addTo(usage, entry.size, 1);
    let stored: Appended | undefined;
    try {
      stored = await appendWithin(this.#whole);
      return stored;
    } finally {
      if (!stored) addTo(usage, entry.size, -1);
    }
  }

  /** The mailbox's limits, less this part of the kept room. */
  #leaving(part: number): Usage {
    return {
      entries: this.#whole.entries - Math.ceil(this.#kept.entries * part),
      bytes: this.#whole.bytes - Math.ceil(this.#kept.bytes * part),
    };
  }

  #forLightSender({ entries, bytes }: Usage, size: number): Quota {
    const senderEntries = Math.min(this.#whole.senderEntries, this.#little.entries);
    const senderBytes = Math.min(this.#whole.senderBytes, this.#little.bytes - 1 + size);
    return { entries, bytes, senderEntries, senderBytes };
  }

  async #listUsage(mailbox: Name): Promise<Map<Name | undefined, Usage>> {
    const byAddress = new Map<Name | undefined, Usage>();
    for (const { note, size } of (await this.engine.mailboxes.list(mailbox)).entries) {
      addTo(usageOf(byAddress, decodeReceipt(note)?.address), size, 1);
    }
    return byAddress;
  }
}

function usageOf(byAddress: Map<Name | undefined, Usage>, address: Name | undefined): Usage {
  const usage = byAddress.get(address) ?? { entries: 0, bytes: 0 };
  byAddress.set(address, usage);
  return usage;
}

function addTo(usage: Usage, size: number, sign: 1 | -1): void {
  usage.entries += sign;
  usage.bytes += sign * size;
}
