import type { ClusterSecret, Name } from '@waystation/crypto';
import {
  type Appended,
  type Change,
  type Engine,
  EngineFullError,
  type EntryMatch,
  type NewEntry,
  type Quota,
} from '@waystation/engine';
import type { SeenRecipients } from '../records/seen-recipients.js';
import type { StorageSettings } from '../settings.js';
import { Accounts, type Posting } from './accounts.js';
import { type Receipt, decodeReceipt, encodeReceipt } from './receipt.js';
import { Shares } from './shares.js';
import { totalOf } from './storage-pool.js';
import { type TallyCache, lapseAfter } from './tally-cache.js';

/** A charge lapses by itself once its entry has expired, at most this part of the entry's life later. */
const LAPSE_STEP = 1 / 64;
/** Only an entry that replaces another, and is no larger, passes this quota. */
const NO_GROWTH: Quota = { entries: 0, bytes: 0 };

/** Steps are powers of two, so that entries of similar lives share their tally's parts. */
const lapseOf = (ttlMs: number): number =>
  lapseAfter(ttlMs, 1000 * 2 ** Math.floor(Math.log2((ttlMs / 1000) * LAPSE_STEP)));

const lengthOf = (body: NewEntry['body']): number =>
  Array.isArray(body) ? body.reduce((sum, part) => sum + part.length, 0) : body.length;

const ifStored = (appended: Appended): Appended | undefined => (appended.stored ? appended : undefined);

export type MeteredEntry = Omit<NewEntry, 'note' | 'fromReserve'>;

/** Whose shares an entry counts against. */
export interface Payer {
  readonly sender: Buffer | string;
  /** From `addressGroup`. */
  readonly address: string;
  /** The name under which the recipient is passed to `markSeen`. */
  readonly recipient: Name;
  readonly isFile: boolean;
}

/** Writes to mailboxes, and charges the memory that they take against the capacity and its shares. */
export class MeteredMailboxes {
  readonly accounts: Accounts;
  readonly shares: Shares;

  constructor(
    private readonly engine: Engine,
    private readonly tallies: TallyCache,
    private readonly seenRecipients: SeenRecipients,
    secret: ClusterSecret,
    private readonly settings: StorageSettings,
  ) {
    this.accounts = new Accounts(secret, engine.costs);
    this.shares = new Shares(engine, tallies, this.accounts, settings);
  }

  /** As last heard, if the engine is unavailable. */
  async storedBytes(): Promise<number> {
    const { tally } = this.shares.pools.mail;
    if (this.engine.problems().length === 0) await tally.sync().catch(() => undefined);
    return totalOf(tally);
  }

  /** Rejects with `EngineFullError` unless this many more bytes of memory would fit now. It reserves nothing. */
  async expectRoom(bytes: number, payer: Payer): Promise<void> {
    const claim = { receipt: await this.#receiptFor(payer), bytes, isWholeFile: payer.isFile };
    await this.shares.refresh(claim);
    this.shares.expectRoom(claim);
  }

  /** Undefined if the mailbox's own quota refuses the entry. Rejects with `EngineFullError` if the relay does. */
  async append(
    mailbox: Name,
    entry: MeteredEntry,
    quota: Quota,
    payer: Payer,
  ): Promise<Appended | undefined> {
    try {
      return await this.#appendInNewRoom(mailbox, entry, quota, payer);
    } catch (error) {
      const mayBeRetry = error instanceof EngineFullError && !entry.followers?.length;
      const replaced = mayBeRetry && (await this.#replace(mailbox, entry));
      if (replaced) return replaced;
      throw error;
    }
  }

  /** Stores an entry that keeps other mail usable, and which a full relay therefore may not refuse. */
  async repair(mailbox: Name, entry: MeteredEntry, quota: Quota, payer: Payer): Promise<Appended> {
    const receipt = this.#priced(await this.#receiptFor(payer), entry);
    return this.#store(mailbox, entry, quota, receipt, true);
  }

  async remove(mailbox: Name, matches: EntryMatch[], deadlineMs?: number): Promise<Change> {
    const change = await this.engine.mailboxes.remove(mailbox, matches, deadlineMs).catch(this.#failed);
    this.#refund(change);
    return change;
  }

  async clear(mailbox: Name, deadlineMs?: number): Promise<void> {
    this.#refund(await this.engine.mailboxes.clear(mailbox, deadlineMs).catch(this.#failed));
  }

  async #appendInNewRoom(
    mailbox: Name,
    entry: MeteredEntry,
    quota: Quota,
    payer: Payer,
  ): Promise<Appended | undefined> {
    const { costs } = this.engine;
    const unpriced = await this.#receiptFor(payer);
    // Any entry but a file's may have to open its mailbox.
    let bytes = costs.entryBytes(lengthOf(entry.body)) + (payer.isFile ? 0 : costs.mailboxBytes);
    for (const { body } of entry.followers ?? []) bytes += costs.entryBytes(lengthOf(body));
    await this.shares.refresh({ receipt: unpriced, bytes });
    // Checked and charged in one turn, so that concurrent uploads see each other.
    const tallyBytes = this.shares.newTallies(unpriced) * costs.tallyBytes;
    const receipt = this.#priced(unpriced, entry, tallyBytes);
    this.shares.expectRoom({ receipt, bytes: bytes + tallyBytes });
    try {
      return ifStored(await this.#store(mailbox, entry, quota, receipt));
    } catch (error) {
      if (error instanceof EngineFullError) this.shares.noteRefusal(receipt);
      throw error;
    }
  }

  /** A retry needs no room. The first copy's accounts go on paying, so that no charge moves to a full one. */
  async #replace(mailbox: Name, entry: MeteredEntry): Promise<Appended | undefined> {
    const earlier = await this.engine.mailboxes.lookUp(mailbox, entry);
    const earlierReceipt = earlier && decodeReceipt(earlier.note);
    if (!earlierReceipt) return undefined;
    const receipt = this.#priced(earlierReceipt, entry);
    if (this.accounts.costOf(receipt, entry.size) > this.accounts.costOf(earlierReceipt, earlier.size)) {
      return undefined;
    }
    return ifStored(await this.#store(mailbox, entry, NO_GROWTH, receipt, true));
  }

  async #store(
    mailbox: Name,
    entry: MeteredEntry,
    quota: Quota,
    receipt: Receipt,
    fromReserve = false,
  ): Promise<Appended> {
    const { ttlMs } = entry;
    const charges = [{ receipt, size: entry.size }];
    const followers = entry.followers?.map(({ label, body, size }) => {
      const own = this.#priced(receipt, { size, body, ttlMs });
      charges.push({ receipt: own, size });
      return { label, body, size, note: encodeReceipt(own) };
    });
    const postAll = (post: Posting): void => {
      for (const charge of charges) this.accounts.postEntry(charge.receipt, charge.size, post);
    };
    postAll(this.#charge);
    let stored = false;
    try {
      // Field by field, since a spread of entries of several shapes is slow.
      const { label, sender, body, size, owner, keepsEarlier, deadlineMs, generation, looksFor } = entry;
      const note = encodeReceipt(receipt);
      const noted = {
        label,
        sender,
        body,
        size,
        ttlMs,
        owner,
        keepsEarlier,
        deadlineMs,
        generation,
        looksFor,
        followers,
        note,
        fromReserve,
      };
      const appended = await this.engine.mailboxes.append(mailbox, noted, quota).catch(this.#failed);
      stored = appended.stored;
      if (appended.paysForMailbox) this.accounts.postMailbox(receipt, this.#charge);
      this.#refund(appended);
      if (stored && receipt.hasShares && receipt.address) this.shares.noteHolder(receipt.address);
      return appended;
    } finally {
      if (!stored) postAll(this.#credit);
    }
  }

  async #receiptFor({ sender, address, recipient, isFile }: Payer): Promise<Receipt> {
    const hasShares = this.settings.rateLimits;
    return {
      lapsesAt: 0,
      hasShares,
      isFile,
      toStranger: hasShares && !(await this.seenRecipients.wasSeen(recipient)),
      sender: this.accounts.ofSender(sender),
      address: hasShares ? this.accounts.ofAddress(address) : undefined,
      surcharge: undefined,
    };
  }

  #priced(
    receipt: Receipt,
    { size, body, ttlMs }: Pick<NewEntry, 'size' | 'body' | 'ttlMs'>,
    moreBytes = 0,
  ): Receipt {
    const surcharge = this.accounts.surchargeFor(size, lengthOf(body)) + moreBytes;
    const { hasShares, isFile, toStranger, sender, address } = receipt;
    return { lapsesAt: lapseOf(ttlMs), hasShares, isFile, toStranger, sender, address, surcharge };
  }

  #refund({ removed, formerPayerNote }: Change): void {
    for (const { note, size } of removed) {
      const receipt = decodeReceipt(note);
      if (receipt) this.accounts.postEntry(receipt, size, this.#credit);
    }
    const formerPayer = formerPayerNote && decodeReceipt(formerPayerNote);
    if (formerPayer) this.accounts.postMailbox(formerPayer, this.#credit);
  }

  readonly #charge: Posting = (account, amount, lapsesAt, column) =>
    this.tallies.get(account).add(amount, lapsesAt, column);

  readonly #credit: Posting = (account, amount, lapsesAt, column) =>
    this.#charge(account, -amount, lapsesAt, column);

  /** A write that got no answer may have been made. */
  readonly #failed = (error: unknown): never => {
    if (!(error instanceof EngineFullError)) this.tallies.onDoubt();
    throw error;
  };
}
