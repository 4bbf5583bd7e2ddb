import type { Name } from '@waystation/crypto';
import { LIGHT_SHARE, type PoolUsage } from '@waystation/observe';
import { COLUMN } from './accounts.js';
import type { CachedTally, TallyCache } from './tally-cache.js';

/** How stale a tally may be while it has room. */
export const ROOMY_TALLY_AGE_MS = 1000;

/** Gives one column of an account. */
export type Columns = Pick<CachedTally, 'valueIn'>;

export const totalOf = (account: Columns): number =>
  account.valueIn(COLUMN.nominal) + account.valueIn(COLUMN.surcharge);

export interface StoragePoolTerms {
  readonly account: Name;
  readonly limit: () => number;
  /** What an address holds of this pool. */
  readonly heldBy: (address: Columns) => number;
  /** The part of the pool that an address may take while it is alone there. */
  readonly loneShare: number;
}

/** The capacity, or a share of it that all addresses draw on. */
export class StoragePool implements PoolUsage {
  lightRefusals = 0;
  #heaviest: { readonly account: Name; amount: number } | undefined;

  constructor(
    private readonly tallies: TallyCache,
    readonly terms: StoragePoolTerms,
  ) {}

  get tally(): CachedTally {
    return this.tallies.get(this.terms.account);
  }

  get limit(): number {
    return this.terms.limit();
  }

  get used(): number {
    return totalOf(this.tally.refreshInBackground(ROOMY_TALLY_AGE_MS));
  }

  /** Of the holders that this replica has seen store mail, or has recounted. */
  get heaviestAmount(): number {
    if (!this.#heaviest) return 0;
    const tally = this.tallies.get(this.#heaviest.account).refreshInBackground(ROOMY_TALLY_AGE_MS);
    if (tally.ageMs < Infinity) this.#heaviest.amount = this.terms.heldBy(tally);
    return this.#heaviest.amount;
  }

  noteHolder(account: Name, columns: Columns): void {
    const amount = this.terms.heldBy(columns);
    if (account === this.#heaviest?.account) this.#heaviest.amount = amount;
    else if (amount > (this.#heaviest?.amount ?? 0)) this.#heaviest = { account, amount };
  }

  noteRefusal(address: Columns): void {
    if (this.terms.heldBy(address) <= this.limit * LIGHT_SHARE) this.lightRefusals++;
  }
}
