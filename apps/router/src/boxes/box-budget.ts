import type { PoolUsage } from '@waystation/observe';

/** Something that takes memory, and can be made to give it up. */
export interface BudgetHolder {
  readonly address: string;
  readonly hashname: string;
  evict(): void;
}

interface Share<K, V> {
  bytes: number;
  readonly parts: Map<K, V>;
}
type IdentityShare = Share<BudgetHolder, { bytes: number }>;
type AddressShare = Share<string, IdentityShare>;

/**
 * The memory of a router's box channels. When it runs out, the address that holds most pays, and there the
 * identity that holds most. Identities cost nothing, so refusing newcomers would let anyone shut the rest out.
 */
export class BoxBudget implements PoolUsage {
  readonly lightRefusals = 0;
  readonly #all: Share<string, AddressShare> = emptyShare();

  constructor(readonly limit: number) {}

  get used(): number {
    return this.#all.bytes;
  }

  get heaviestAmount(): number {
    return this.#all.parts.size > 0 ? heaviest(this.#all.parts)[1].bytes : 0;
  }

  /** Sets what `holder` holds, which may evict it or others. Zero forgets it. */
  hold(holder: BudgetHolder, bytes: number): void {
    this.#record(holder, bytes);
    while (this.#all.bytes > this.limit) {
      const [, address] = heaviest(this.#all.parts);
      const [, identity] = heaviest(address.parts);
      const [victim] = heaviest(identity.parts);
      this.#record(victim, 0);
      victim.evict();
    }
  }

  #record(holder: BudgetHolder, bytes: number): void {
    const address: AddressShare = this.#all.parts.get(holder.address) ?? emptyShare();
    const identity: IdentityShare = address.parts.get(holder.hashname) ?? emptyShare();
    const growth = bytes - (identity.parts.get(holder)?.bytes ?? 0);
    for (const share of [this.#all, address, identity]) share.bytes += growth;
    keepUnlessEmpty(identity.parts, holder, { bytes });
    keepUnlessEmpty(address.parts, holder.hashname, identity);
    keepUnlessEmpty(this.#all.parts, holder.address, address);
  }
}

function emptyShare<K, V>(): Share<K, V> {
  return { bytes: 0, parts: new Map() };
}

function keepUnlessEmpty<K, V extends { bytes: number }>(parts: Map<K, V>, key: K, part: V): void {
  if (part.bytes > 0) parts.set(key, part);
  else parts.delete(key);
}

/** Of equals, the one that has been there longest. */
function heaviest<K, V extends { bytes: number }>(parts: Map<K, V>): [K, V] {
  return [...parts].reduce((most, part) => (part[1].bytes > most[1].bytes ? part : most));
}
