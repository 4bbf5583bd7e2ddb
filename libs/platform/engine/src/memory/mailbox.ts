import type { EntryMatch, NewEntry, Quota } from '../mailboxes.js';

export interface HeldEntry {
  /** Label, sender and note are Latin-1 strings, which can key a map and keep no Buffer pool alive. */
  readonly label: string;
  readonly sender: string;
  readonly note: string;
  readonly body: Buffer;
  readonly size: number;
  readonly cursor: number;
  readonly ttlMs: number;
  readonly expiresAt: number;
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
  readonly #byLabel = new Map<string, Map<string, HeldEntry>>();
  /** Entries of one lifetime expire in their order of arrival, so only the first of each needs a look. */
  readonly #byLifetime = new Map<number, Set<HeldEntry>>();
  readonly #usage = new Map<string, SenderUsage>();
  #highestLabel: string | undefined;
  /** Nothing expires before this. It spares a file, whose chunks each have their own lifetime, a look at them all. */
  #nextExpiryAt = Infinity;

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
    const bySender = this.#byLabel.get(label.toString('latin1'));
    if (!sender) return [...(bySender?.values() ?? [])];
    const entry = bySender?.get(sender.toString('latin1'));
    return entry ? [entry] : [];
  }

  /** Gives the entries that must go for this one to fit, or nothing if the quota refuses it. */
  displacedBy(entry: NewEntry, quota: Quota): HeldEntry[] | undefined {
    const displaced = this.find(entry);
    const [replaced] = displaced;
    const growth = { entries: replaced ? 0 : 1, bytes: entry.size - (replaced?.size ?? 0) };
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
    this.#byLabel.set(
      entry.label,
      (this.#byLabel.get(entry.label) ?? new Map<string, HeldEntry>()).set(entry.sender, entry),
    );
    this.#byLifetime.set(entry.ttlMs, (this.#byLifetime.get(entry.ttlMs) ?? new Set<HeldEntry>()).add(entry));
    this.#count(entry, 1);
    this.#nextExpiryAt = Math.min(this.#nextExpiryAt, entry.expiresAt);
    if (this.#highestLabel !== undefined && entry.label > this.#highestLabel) {
      this.#highestLabel = entry.label;
    }
  }

  remove(entry: HeldEntry): void {
    this.entries.delete(entry);
    removeFrom(this.#byLabel, entry.label, entry.sender);
    removeFrom(this.#byLifetime, entry.ttlMs, entry);
    this.#count(entry, -1);
  }

  expire(now: number): void {
    if (now < this.#nextExpiryAt) return;
    this.#nextExpiryAt = Infinity;
    for (const queue of this.#byLifetime.values()) {
      for (const entry of queue) {
        if (entry.expiresAt > now) {
          this.#nextExpiryAt = Math.min(this.#nextExpiryAt, entry.expiresAt);
          break;
        }
        this.remove(entry);
      }
    }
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

function removeFrom<K, M>(
  index: Map<K, { delete(member: M): boolean; size: number }>,
  key: K,
  member: M,
): void {
  const group = index.get(key);
  group?.delete(member);
  if (group?.size === 0) index.delete(key);
}
