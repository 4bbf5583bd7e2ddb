import type { Name } from '@waystation/crypto';
import { BEYOND_ALL_CURSORS, type EntryMatch, type NewEntry, type Quota } from '../mailboxes.js';

export interface HeldEntry {
  /** Label, sender and note are Latin-1 strings, which can key a map and keep no Buffer pool alive. */
  readonly label: string;
  readonly sender: string;
  readonly note: string;
  readonly body: Buffer | string;
  readonly size: number;
  readonly cursor: number;
  readonly expiresAt: number;
}

/** What a mailbox knows beside its entries. */
export interface MailboxTerms {
  readonly payerNote: string;
  readonly owner: Name | undefined;
  /** An entry that lasts beyond this takes over as the payer. */
  readonly until: number;
}

interface SenderUsage {
  entries: number;
  bytes: number;
}

/** One mailbox and its indexes. Adding and counting take the same time however much it holds. */
export class MemoryMailbox {
  /** In order of arrival. */
  readonly entries = new Set<HeldEntry>();
  bytes = 0;
  terms: MailboxTerms | undefined;
  /** The highest cursor that has been removed. */
  removedCursor = 0;
  lastCursor = 0;
  /** Nothing expires before this. */
  nextExpiryAt = Infinity;
  readonly #byLabel = new Map<string, HeldEntry[]>();
  readonly #usage = new Map<string, SenderUsage>();
  #highestLabel: string | undefined;

  get highestLabel(): string | undefined {
    if (this.#highestLabel === undefined || !this.#byLabel.has(this.#highestLabel)) {
      this.#highestLabel = undefined;
      for (const label of this.#byLabel.keys()) {
        if (label > (this.#highestLabel ?? '')) this.#highestLabel = label;
      }
    }
    return this.#highestLabel;
  }

  find({ label, sender }: EntryMatch): HeldEntry[] {
    const wanted = sender?.toString('latin1');
    const labelled = this.#byLabel.get(label.toString('latin1')) ?? [];
    return labelled.filter((entry) => wanted === undefined || entry.sender === wanted);
  }

  /** False for a cursor that an earlier mailbox gave out, perhaps on another clock. */
  knowsCursor(cursor: number): boolean {
    if (cursor <= this.removedCursor || cursor === this.lastCursor || cursor >= BEYOND_ALL_CURSORS) {
      return true;
    }
    for (const entry of this.entries) if (entry.cursor >= cursor) return entry.cursor === cursor;
    return false;
  }

  /** Gives the entries that must go for this one to fit, or nothing if the quota refuses it. */
  displacedBy(entry: NewEntry, quota: Quota): HeldEntry[] | undefined {
    const displaced = this.find(entry);
    const [replaced] = displaced;
    const { followers = [], sender } = entry;
    if (replaced && (entry.keepsEarlier || followers.length > 0)) return undefined;
    if (followers.some(({ label }) => this.find({ label, sender }).length > 0)) return undefined;
    const growth = {
      entries: replaced ? 0 : 1 + followers.length,
      bytes: followers.reduce((sum, { size }) => sum + size, entry.size) - (replaced?.size ?? 0),
    };
    if (replaced && growth.bytes <= 0) return displaced;
    const sent = this.#usage.get(entry.sender.toString('latin1')) ?? { entries: 0, bytes: 0 };
    if (sent.entries + growth.entries > (quota.senderEntries ?? Infinity)) return undefined;
    if (sent.bytes + growth.bytes > (quota.senderBytes ?? Infinity)) return undefined;

    let count = this.entries.size + growth.entries;
    let bytes = this.bytes + growth.bytes;
    const fits = (): boolean =>
      count <= quota.entries && bytes <= quota.bytes + count * (quota.allowancePerEntry ?? 0);
    for (const oldest of quota.evictOldest ? this.entries : []) {
      if (fits()) break;
      if (oldest === replaced) continue;
      displaced.push(oldest);
      count -= 1;
      bytes -= oldest.size;
    }
    return fits() ? displaced : undefined;
  }

  add(entry: HeldEntry): void {
    this.entries.add(entry);
    this.lastCursor = Math.max(this.lastCursor, entry.cursor);
    const labelled = this.#byLabel.get(entry.label);
    if (labelled) labelled.push(entry);
    else this.#byLabel.set(entry.label, [entry]);
    this.#count(entry, 1);
    this.nextExpiryAt = Math.min(this.nextExpiryAt, entry.expiresAt);
    if (this.#highestLabel !== undefined && entry.label > this.#highestLabel) {
      this.#highestLabel = entry.label;
    }
  }

  remove(entry: HeldEntry): void {
    this.entries.delete(entry);
    this.removedCursor = Math.max(this.removedCursor, entry.cursor);
    const labelled = this.#byLabel.get(entry.label) ?? [];
    labelled.splice(labelled.indexOf(entry), 1);
    if (labelled.length === 0) this.#byLabel.delete(entry.label);
    this.#count(entry, -1);
  }

  /** Gives the entries whose time has come, which the caller must remove. */
  expired(now: number): HeldEntry[] {
    const expired: HeldEntry[] = [];
    if (now < this.nextExpiryAt) return expired;
    this.nextExpiryAt = Infinity;
    for (const entry of this.entries) {
      if (entry.expiresAt <= now) expired.push(entry);
      else this.nextExpiryAt = Math.min(this.nextExpiryAt, entry.expiresAt);
    }
    return expired;
  }

  #count({ sender, size }: HeldEntry, sign: 1 | -1): void {
    const usage = this.#usage.get(sender) ?? { entries: 0, bytes: 0 };
    usage.entries += sign;
    usage.bytes += sign * size;
    this.bytes += sign * size;
    if (usage.entries === 0) this.#usage.delete(sender);
    else this.#usage.set(sender, usage);
  }
}

/** A mailbox of up to this many entries is kept without its indexes, which would take more memory than its mail. */
const MOST_UNINDEXED_ENTRIES = 8;

/** A mailbox between uses. */
export type PackedMailbox =
  | MemoryMailbox
  | {
      readonly entries: HeldEntry[];
      readonly terms: MailboxTerms | undefined;
      readonly nextExpiryAt: number;
      readonly removedCursor: number;
    };

export function pack(mailbox: MemoryMailbox): PackedMailbox {
  const { entries, terms, nextExpiryAt, removedCursor } = mailbox;
  return entries.size > MOST_UNINDEXED_ENTRIES
    ? mailbox
    : { entries: [...entries], terms, nextExpiryAt, removedCursor };
}

export function unpack(packed: PackedMailbox | undefined): MemoryMailbox {
  if (packed instanceof MemoryMailbox) return packed;
  const mailbox = new MemoryMailbox();
  mailbox.terms = packed?.terms;
  mailbox.removedCursor = packed?.removedCursor ?? 0;
  mailbox.lastCursor = mailbox.removedCursor;
  for (const entry of packed?.entries ?? []) mailbox.add(entry);
  return mailbox;
}
