import { LIGHT_SHARE, type PoolUsage } from '@waystation/observe';
import { Holdings } from './holdings.js';

/** How many items are compared to find an idle one. The next search goes on from there. */
const COMPARED_ITEMS = 16;

export interface FairPoolOptions<Item> {
  readonly limit: number;
  readonly limitPerHolder?: number;
  /** How long the item has done nothing, or 0 while it is at work. */
  readonly idleMs: (item: Item) => number;
  /** An item that has been idle this long also makes room for its own holder, or for an equal. */
  readonly staleAfterMs: number;
  /** Ends an item whose room has been taken back. */
  readonly evict: (item: Item) => void;
}

interface Charge {
  readonly holder: string;
  amount: number;
}

/** Shared room, such as connections or buffers. When it is full, the heaviest holder makes room for a lighter one. */
export class FairPool<Item> implements PoolUsage {
  lightRefusals = 0;
  readonly #holdings = new Holdings();
  readonly #charges = new Map<Item, Charge>();
  readonly #items = new Set<Item>();
  readonly #itemsByHolder = new Map<string, Set<Item>>();

  constructor(private readonly options: FairPoolOptions<Item>) {}

  get limit(): number {
    return this.options.limit;
  }

  get used(): number {
    return this.#holdings.total;
  }

  get heaviestAmount(): number {
    return this.#holdings.heaviestAmount;
  }

  /** Whether `take` would succeed for one more. It evicts nothing, so it may be asked for an unproved holder. */
  hasRoomFor(holder: string): boolean {
    if (this.#fits(holder, 1) || this.#victimFor(holder, 1) !== undefined) return true;
    this.#noteRefusal(holder);
    return false;
  }

  /** Charges `amount` more to an item, which keeps its first holder. It may evict others. False if there is no room. */
  take(item: Item, holder: string, amount = 1): boolean {
    const charge = this.#charges.get(item) ?? { holder, amount: 0 };
    while (!this.#fits(charge.holder, amount)) {
      const victim = this.#victimFor(charge.holder, amount, item);
      if (victim === undefined) {
        this.#noteRefusal(charge.holder);
        return false;
      }
      this.release(victim);
      this.options.evict(victim);
    }
    this.#add(item, charge, amount);
    return true;
  }

  /** Charges an item to another holder, once that is known: the client behind a proxy, say. */
  transfer(item: Item, holder: string): void {
    const charge = this.#charges.get(item);
    if (!charge || charge.holder === holder) return;
    this.release(item);
    this.#add(item, { holder, amount: 0 }, charge.amount);
  }

  /** Does nothing for an item that has been released or evicted. */
  release(item: Item): void {
    const charge = this.#charges.get(item);
    if (!charge) return;
    this.#charges.delete(item);
    this.#items.delete(item);
    this.#holdings.add(charge.holder, -charge.amount);
    const items = this.#itemsByHolder.get(charge.holder);
    items?.delete(item);
    if (items?.size === 0) this.#itemsByHolder.delete(charge.holder);
  }

  #add(item: Item, charge: Charge, amount: number): void {
    charge.amount += amount;
    this.#charges.set(item, charge);
    this.#items.add(item);
    this.#holdings.add(charge.holder, amount);
    const items = this.#itemsByHolder.get(charge.holder) ?? new Set();
    this.#itemsByHolder.set(charge.holder, items.add(item));
  }

  #noteRefusal(holder: string): void {
    if (this.#holdings.of(holder) <= this.limit * LIGHT_SHARE) this.lightRefusals++;
  }

  #fits(holder: string, amount: number): boolean {
    return this.used + amount <= this.limit && this.#fitsOwnLimit(holder, amount);
  }

  #fitsOwnLimit(holder: string, amount: number): boolean {
    return this.#holdings.of(holder) + amount <= (this.options.limitPerHolder ?? Infinity);
  }

  #victimFor(holder: string, amount: number, spared?: Item): Item | undefined {
    const wanted = this.#holdings.of(holder) + amount;
    const isAtOwnLimit = !this.#fitsOwnLimit(holder, amount);
    const payer = isAtOwnLimit ? holder : (this.#holdings.heaviest() ?? holder);
    const idlest = this.#idlestOf(this.#itemsByHolder.get(payer) ?? new Set(), spared);
    if (idlest !== undefined && (this.#holdings.of(payer) > wanted || this.#isStale(idlest))) return idlest;
    return isAtOwnLimit ? undefined : this.#staleOfEquals(holder, wanted, spared);
  }

  /** For a pool whose holders are level. Nobody takes from a holder that has less than they would. */
  #staleOfEquals(holder: string, wanted: number, spared: Item | undefined): Item | undefined {
    const idlest = this.#idlestOf(this.#items, spared);
    if (idlest === undefined || !this.#isStale(idlest)) return undefined;
    const owner = this.#charges.get(idlest)?.holder ?? holder;
    return owner === holder || this.#holdings.of(owner) >= wanted ? idlest : undefined;
  }

  #isStale(item: Item): boolean {
    return this.options.idleMs(item) >= this.options.staleAfterMs;
  }

  #idlestOf(items: Set<Item>, spared: Item | undefined): Item | undefined {
    const compared: Item[] = [];
    for (const item of items) {
      if (item !== spared) compared.push(item);
      if (compared.length === COMPARED_ITEMS) break;
    }
    const { idleMs } = this.options;
    const [idlest] = compared.toSorted((a, b) => idleMs(b) - idleMs(a));
    // The others go to the back. The idlest stays, so that `take` finds what `hasRoomFor` found.
    for (const item of compared) {
      if (item === idlest) continue;
      items.delete(item);
      items.add(item);
    }
    return idlest;
  }
}
