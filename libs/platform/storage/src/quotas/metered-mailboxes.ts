import { type ClusterSecret, type Name, nameFromBytes } from '@waystation/crypto';
import {
  type Appended,
  type Change,
  type Engine,
  EngineFullError,
  type EntryMatch,
  type NewEntry,
  type Quota,
} from '@waystation/engine';
import type { StorageSettings } from '../settings.js';
import { SeenRecipients } from './seen-recipients.js';
import { type CachedTally, type TallyCache, lapseAfter } from './tally-cache.js';

export const DEFAULT_CAPACITY_BYTES = 1024 ** 3;
/** What an entry is charged beside its size: about what its seal and indexes take, so that empty messages fill the relay too. */
const ENTRY_OVERHEAD_BYTES = 300;
/** A charge lapses by itself once its entry has expired, at most this part of the entry's life later. */
const LAPSE_STEP = 1 / 64;
/** How stale a tally may be while it has room. */
const ROOMY_TALLY_AGE_MS = 1000;
/** How stale a tally may be when it refuses: the owner may just have deleted mail on another replica. */
const FULL_TALLY_AGE_MS = 25;

// Each entry's note is its receipt, which says whom to refund: when the charge lapses (4, Unix seconds),
// then, if shares were on: flags (1), the sender's account (8), the address's account (8).
const RECEIPT = { flags: 4, sender: 5, address: 13, end: 21 } as const;
const IS_FILE = 1;
const TO_STRANGER = 2;

/** Steps are powers of two, so that entries of similar lives share their tally's parts. */
const lapseOf = (ttlMs: number): number =>
  lapseAfter(ttlMs, 1000 * 2 ** Math.floor(Math.log2((ttlMs / 1000) * LAPSE_STEP)));

/** Whose shares an entry counts against. */
export interface Payer {
  readonly sender: Buffer | string;
  /** From `addressGroup`. */
  readonly address: string;
  /** The name under which the recipient is passed to `markSeen`. */
  readonly recipient: Name;
  readonly isFile: boolean;
}

interface Account {
  readonly tally: CachedTally;
  readonly percent: number;
}

/** Writes to mailboxes within the relay's capacity, and within the shares that keep anyone from filling it. */
export class MeteredMailboxes {
  readonly #seenRecipients: SeenRecipients;
  readonly #names: Record<'all' | 'files' | 'strangers', Name>;

  constructor(
    private readonly engine: Engine,
    private readonly tallies: TallyCache,
    private readonly secret: ClusterSecret,
    private readonly settings: StorageSettings,
  ) {
    this.#seenRecipients = new SeenRecipients(engine.keys);
    const name = (share: string): Name => secret.name('share', share);
    this.#names = { all: name('all'), files: name('files'), strangers: name('strangers') };
  }

  get capacityBytes(): number {
    return this.settings.capacity ?? this.engine.roomBytes ?? DEFAULT_CAPACITY_BYTES;
  }

  /** As last heard, if the engine is unavailable. */
  async storedBytes(): Promise<number> {
    const tally = this.tallies.get(this.#names.all);
    if (this.engine.problems().length === 0) await tally.sync().catch(() => undefined);
    return tally.value;
  }

  /** Notes that a recipient has shown up, so that its mail no longer counts as mail to strangers. */
  async markSeen(recipient: Name): Promise<void> {
    if (this.settings.rateLimits) await this.#seenRecipients.markSeen(recipient);
  }

  /** Rejects with `EngineFullError` unless this many more bytes and entries would fit now. It reserves nothing. */
  async expectRoom(size: number, payer: Payer, entries = 0): Promise<void> {
    const bytes = size + entries * ENTRY_OVERHEAD_BYTES;
    const accounts = this.#accountsOf(await this.#receipt(0, payer));
    await this.#refresh(accounts, bytes);
    this.#expectFit(accounts, bytes);
  }

  /** False if the mailbox's own quota refuses the entry. Rejects with `EngineFullError` if the relay does. */
  async append(mailbox: Name, entry: Omit<NewEntry, 'note'>, quota: Quota, payer: Payer): Promise<boolean> {
    const note = await this.#receipt(lapseOf(entry.ttlMs), payer);
    const accounts = this.#accountsOf(note);
    await this.#refresh(accounts, entry.size + ENTRY_OVERHEAD_BYTES);
    // Checked and charged in one turn, so that concurrent uploads see each other.
    this.#expectFit(accounts, entry.size + ENTRY_OVERHEAD_BYTES);
    return (await this.#store(mailbox, { ...entry, note }, quota)).stored;
  }

  /** Replaces an entry by one of the same size, which needs no room and so works in a full relay. */
  async rewrite(mailbox: Name, entry: Omit<NewEntry, 'note'>, quota: Quota, payer: Payer): Promise<Appended> {
    return this.#store(mailbox, { ...entry, note: await this.#receipt(lapseOf(entry.ttlMs), payer) }, quota);
  }

  async #store(mailbox: Name, entry: Required<NewEntry>, quota: Quota): Promise<Appended> {
    this.#charge(entry.note, entry.size, 1);
    let stored = false;
    try {
      const appended = await this.engine.mailboxes.append(mailbox, entry, quota);
      stored = appended.stored;
      this.#refund(appended);
      return appended;
    } finally {
      if (!stored) this.#charge(entry.note, entry.size, -1);
    }
  }

  /** Gives the number of entries left. */
  async remove(mailbox: Name, matches: EntryMatch[]): Promise<number> {
    return this.#refund(await this.engine.mailboxes.remove(mailbox, matches));
  }

  async clear(mailbox: Name): Promise<void> {
    this.#refund(await this.engine.mailboxes.clear(mailbox));
  }

  async #receipt(lapsesAt: number, { sender, address, recipient, isFile }: Payer): Promise<Buffer> {
    const receipt = Buffer.allocUnsafe(this.settings.rateLimits ? RECEIPT.end : RECEIPT.flags);
    receipt.writeUInt32BE(lapsesAt);
    if (!this.settings.rateLimits) return receipt;
    receipt[RECEIPT.flags] =
      (isFile ? IS_FILE : 0) | ((await this.#seenRecipients.wasSeen(recipient)) ? 0 : TO_STRANGER);
    receipt.set(this.secret.hash(RECEIPT.address - RECEIPT.sender, 'sender share', sender), RECEIPT.sender);
    receipt.set(this.secret.hash(RECEIPT.end - RECEIPT.address, 'address share', address), RECEIPT.address);
    return receipt;
  }

  #accountsOf(receipt: Buffer): Account[] {
    const account = (name: Name, percent: number): Account => ({ tally: this.tallies.get(name), percent });
    const accounts = [account(this.#names.all, 100)];
    const flags = receipt[RECEIPT.flags];
    if (flags === undefined) return accounts;
    const { senderShare, addressShare, fileShare, strangerShare } = this.settings;
    accounts.push(account(nameFromBytes(receipt.subarray(RECEIPT.sender, RECEIPT.address)), senderShare));
    accounts.push(account(nameFromBytes(receipt.subarray(RECEIPT.address, RECEIPT.end)), addressShare));
    if (flags & IS_FILE) accounts.push(account(this.#names.files, fileShare));
    if (flags & TO_STRANGER) accounts.push(account(this.#names.strangers, strangerShare));
    return accounts;
  }

  #fits({ tally, percent }: Account, bytes: number): boolean {
    return tally.value + bytes <= (this.capacityBytes * percent) / 100;
  }

  #refresh(accounts: Account[], bytes: number): Promise<unknown> | undefined {
    const stale = accounts.filter(
      (account) =>
        account.tally.ageMs > (this.#fits(account, bytes) ? ROOMY_TALLY_AGE_MS : FULL_TALLY_AGE_MS),
    );
    return stale.length > 0 ? Promise.all(stale.map(({ tally }) => tally.sync())) : undefined;
  }

  #expectFit(accounts: Account[], bytes: number): void {
    if (!accounts.every((account) => this.#fits(account, bytes))) {
      throw new EngineFullError('The relay or a share of it is full.');
    }
  }

  #charge(receipt: Buffer, size: number, sign: 1 | -1): void {
    for (const { tally } of this.#accountsOf(receipt)) {
      tally.add(sign * (size + ENTRY_OVERHEAD_BYTES), receipt.readUInt32BE());
    }
  }

  #refund({ removed, count }: Change): number {
    for (const { note, size } of removed) if (note.length >= RECEIPT.flags) this.#charge(note, size, -1);
    return count;
  }
}
