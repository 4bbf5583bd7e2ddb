import { LRUCache } from 'lru-cache';
import { type DhtAddress, formatAddress, mayName } from './address.js';

const DEFAULT_MAX_ADDRESSES = 8192;
/** Bytes that may be sent for each byte received. */
const AMPLIFICATION = 3;
/** The most credit that one address holds, so that it cannot save up for a burst. */
const MAX_CREDIT_BYTES = 16_384;
const FIRST_CONTACTS_PER_WINDOW = 16;
const FIRST_CONTACT_WINDOW_MS = 10_000;

export type BudgetRefusal = 'over_budget' | 'private_address' | 'rate_limited';

/**
 * Keeps a node from amplifying forged traffic. Each byte received earns its sender three, which pay
 * for whatever that sender makes us send to an address that has not proved it can receive.
 */
export class ReflectionBudget {
  private readonly credits: LRUCache<string, number>;
  private readonly firstContacts: LRUCache<string, { since: number; count: number }>;

  constructor(maxAddresses = DEFAULT_MAX_ADDRESSES) {
    // Bounded by size, not `max`, which would allocate every slot at once.
    const bound = { maxSize: maxAddresses, sizeCalculation: () => 1 };
    this.credits = new LRUCache<string, number>(bound);
    this.firstContacts = new LRUCache<string, { since: number; count: number }>(bound);
  }

  earn(from: DhtAddress, bytes: number): void {
    const key = formatAddress(from);
    const credit = (this.credits.get(key) ?? 0) + bytes * AMPLIFICATION;
    this.credits.set(key, Math.min(credit, MAX_CREDIT_BYTES));
  }

  creditOf(payer: DhtAddress): number {
    return this.credits.peek(formatAddress(payer)) ?? 0;
  }

  /** Pays for bytes to an unproven address from its own credit. Proof is the protocol's to keep. */
  spend(payer: DhtAddress, bytes: number): boolean {
    const left = this.creditOf(payer) - bytes;
    if (left >= 0) this.credits.set(formatAddress(payer), left);
    return left >= 0;
  }

  /** Pays for bytes to an address that `namer`, proven or not, pointed us at. Returns why not. */
  firstContact(namer: DhtAddress, to: DhtAddress, bytes: number, now: number): BudgetRefusal | undefined {
    if (!mayName(namer, to)) return 'private_address';
    const key = formatAddress(to);
    const last = this.firstContacts.get(key);
    const window = last && now - last.since < FIRST_CONTACT_WINDOW_MS ? last : { since: now, count: 0 };
    if (window.count >= FIRST_CONTACTS_PER_WINDOW) return 'rate_limited';
    if (!this.spend(namer, bytes)) return 'over_budget';
    window.count++;
    this.firstContacts.set(key, window);
    return undefined;
  }
}
