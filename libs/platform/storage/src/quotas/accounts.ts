import { type ClusterSecret, type Name, nameFromBytes, nameToBytes } from '@waystation/crypto';
import type { MemoryCosts } from '@waystation/engine';
import { ACCOUNT_BYTES, type Receipt } from './receipt.js';

/** The columns of an account's tally. What an account holds is the sum of the first two. */
export const COLUMN = {
  /** Each entry's size plus `NOMINAL_OVERHEAD_BYTES`. Version 0.1.0 charges and refunds exactly this. */
  nominal: 0,
  /** The rest of what the memory costs. */
  surcharge: 1,
  /** Of an address: all that it holds in the strangers' share, and in the files' share. */
  strangers: 2,
  files: 3,
} as const;

export const NOMINAL_OVERHEAD_BYTES = 300;

/** Takes one amount for one part of an account's tally. */
export type Posting = (account: Name, amount: number, lapsesAt: number, column: number) => void;

/** The tallies that mail is charged to, and what each entry and mailbox adds to them. */
export class Accounts {
  readonly all: Name;
  readonly files: Name;
  readonly strangers: Name;
  /** A session names its sender by the same buffer each time, and never changes it. */
  readonly #senders = new WeakMap<Buffer, Name>();

  constructor(
    private readonly secret: ClusterSecret,
    private readonly costs: MemoryCosts,
  ) {
    this.all = secret.name('share', 'all');
    this.files = secret.name('share', 'files');
    this.strangers = secret.name('share', 'strangers');
  }

  ofSender(sender: Buffer | string): Name {
    const known = typeof sender === 'string' ? undefined : this.#senders.get(sender);
    if (known) return known;
    const account = nameFromBytes(this.secret.hash(ACCOUNT_BYTES, 'sender share', sender));
    if (typeof sender !== 'string') this.#senders.set(sender, account);
    return account;
  }

  ofAddress(address: string): Name {
    return nameFromBytes(this.secret.hash(ACCOUNT_BYTES, 'address share', address));
  }

  /** Whether a tally is a sender's or an address's. No other has so short a name. */
  isHolder(tally: Name): boolean {
    return nameToBytes(tally).length === ACCOUNT_BYTES;
  }

  surchargeFor(size: number, bodyLength = size): number {
    return Math.max(0, this.costs.entryBytes(bodyLength) - size - NOMINAL_OVERHEAD_BYTES);
  }

  costOf(receipt: Receipt, size: number): number {
    return size + NOMINAL_OVERHEAD_BYTES + (receipt.surcharge ?? this.surchargeFor(size));
  }

  postEntry(receipt: Receipt, size: number, post: Posting): void {
    const nominal = size + NOMINAL_OVERHEAD_BYTES;
    this.#post(receipt, nominal, this.costOf(receipt, size) - nominal, post);
  }

  postMailbox(payer: Receipt, post: Posting): void {
    this.#post(payer, 0, this.costs.mailboxBytes, post);
  }

  #post(receipt: Receipt, nominal: number, surcharge: number, post: Posting): void {
    const { lapsesAt, sender, address } = receipt;
    const charge = (account: Name): void => {
      if (nominal > 0) post(account, nominal, lapsesAt, COLUMN.nominal);
      post(account, surcharge, lapsesAt, COLUMN.surcharge);
    };
    charge(this.all);
    if (!receipt.hasShares || !sender || !address) return;
    charge(sender);
    charge(address);
    if (receipt.isFile) {
      charge(this.files);
      post(address, nominal + surcharge, lapsesAt, COLUMN.files);
    }
    if (receipt.toStranger) {
      charge(this.strangers);
      post(address, nominal + surcharge, lapsesAt, COLUMN.strangers);
    }
  }
}
