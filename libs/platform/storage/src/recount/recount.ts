// Compares the tallies with the mail that is there, and corrects them. Mail comes and goes meanwhile, so each
// tally is read before and after, and is corrected only by as much as the count lies outside those two readings.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Name, nameToBytes } from '@waystation/crypto';
import { type Amounts, type Engine, columnOfPart, lapseOfPart, partOf } from '@waystation/engine';
import type { Posting } from '../quotas/accounts.js';
import type { MeteredMailboxes } from '../quotas/metered-mailboxes.js';
import { decodeReceipt } from '../quotas/receipt.js';

/** The most accounts that are held in memory. With more, the mail is gone through once for each slice of them. */
const MAX_ACCOUNTS = 20_000;
const MAX_SLICES = 256;
/** Time for replicas to report what they stored or deleted just before a reading. */
const SETTLE_MS = 300;
const CONCURRENT_READS = 16;
const NO_PARTS: Amounts = new Map();

export interface RecountResult {
  /** Entries listed, in all slices together. */
  entries: number;
  correctedAccounts: number;
}

/** Called between steps. It rejects to end the recount. */
export type Checkpoint = () => Promise<void>;

/** What to add to each part, given its amount before and after the mail was counted. */
export function correctionsFor(counted: Amounts, before: Amounts, after: Amounts): Amounts {
  const corrections = new Map<number, number>();
  for (const part of new Set([...counted.keys(), ...after.keys()])) {
    const count = counted.get(part) ?? 0;
    const readings = [before.get(part) ?? 0, after.get(part) ?? 0];
    const nearest = Math.min(Math.max(count, Math.min(...readings)), Math.max(...readings));
    if (count !== nearest && lapseOfPart(part) > Date.now() / 1000) corrections.set(part, count - nearest);
  }
  return corrections;
}

export class Recount {
  readonly #result: RecountResult = { entries: 0, correctedAccounts: 0 };

  constructor(
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly checkpoint: Checkpoint,
    private readonly maxAccounts = MAX_ACCOUNTS,
  ) {}

  async run(): Promise<RecountResult> {
    await this.#recountSlice(0, 1);
    return this.#result;
  }

  async #recountSlice(slice: number, slices: number): Promise<void> {
    const isInSlice = (account: Name): boolean =>
      slices === 1 || nameToBytes(account).readUInt8() % slices === slice;
    const accounts = await this.#accountsWhere(isInSlice, slices < MAX_SLICES ? this.maxAccounts : Infinity);
    if (!accounts) {
      await this.#recountSlice(slice, 2 * slices);
      return this.#recountSlice(slice + slices, 2 * slices);
    }
    const before = new Map<Name, Amounts>();
    await this.#forEach(accounts, async (account) => {
      before.set(account, await this.engine.tallies.parts(account));
    });
    await sleep(SETTLE_MS);
    const counted = await this.#countMail(isInSlice);
    await sleep(SETTLE_MS);
    await this.#forEach(new Set([...accounts, ...counted.keys()]), (account) =>
      this.#correct(account, counted.get(account) ?? NO_PARTS, before.get(account) ?? NO_PARTS),
    );
  }

  /** Undefined if there are too many. */
  async #accountsWhere(isInSlice: (account: Name) => boolean, most: number): Promise<Set<Name> | undefined> {
    const { accounts } = this.metered;
    const found = new Set([accounts.all, accounts.files, accounts.strangers].filter(isInSlice));
    for await (const names of this.engine.tallies.scan()) {
      await this.checkpoint();
      for (const name of names) if (accounts.isHolder(name) && isInSlice(name)) found.add(name);
      if (found.size > most) return undefined;
    }
    return found;
  }

  async #countMail(isInSlice: (account: Name) => boolean): Promise<Map<Name, Amounts>> {
    const { accounts } = this.metered;
    const counted = new Map<Name, Map<number, number>>();
    const count: Posting = (account, amount, lapsesAt, column) => {
      if (!isInSlice(account)) return;
      const parts = counted.get(account) ?? new Map<number, number>();
      const part = partOf(lapsesAt, column);
      counted.set(account, parts.set(part, (parts.get(part) ?? 0) + amount));
    };
    for await (const mailboxes of this.engine.mailboxes.scan()) {
      await this.checkpoint();
      for (const { entries, payerNote } of mailboxes) {
        this.#result.entries += entries.length;
        for (const { note, size } of entries) {
          const receipt = decodeReceipt(note);
          if (receipt) accounts.postEntry(receipt, size, count);
        }
        const payer = payerNote && decodeReceipt(payerNote);
        if (payer) accounts.postMailbox(payer, count);
      }
    }
    return counted;
  }

  async #correct(account: Name, counted: Amounts, before: Amounts): Promise<void> {
    const { accounts, shares } = this.metered;
    if (accounts.isHolder(account)) {
      shares.noteHolder(account, { valueIn: (column) => sumOf(counted, column) });
    }
    if (correctionsFor(counted, before, before).size === 0) return;
    const corrections = correctionsFor(counted, before, await this.engine.tallies.parts(account));
    if (corrections.size === 0) return;
    await this.checkpoint();
    await this.engine.tallies.add(account, corrections);
    this.#result.correctedAccounts++;
  }

  async #forEach(accounts: Set<Name>, step: (account: Name) => Promise<void>): Promise<void> {
    const all = [...accounts];
    for (let at = 0; at < all.length; at += CONCURRENT_READS) {
      await this.checkpoint();
      await Promise.all(all.slice(at, at + CONCURRENT_READS).map(step));
    }
  }
}

function sumOf(parts: Amounts, column: number): number {
  let sum = 0;
  for (const [part, amount] of parts) if (columnOfPart(part) === column) sum += amount;
  return sum;
}
