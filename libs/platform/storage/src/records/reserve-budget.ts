import type { Engine } from '@waystation/engine';
import { ExpiringHoldings } from '@waystation/net';
import { LIGHT_SHARE, type PoolUsage } from '@waystation/observe';

export interface ReserveTerms {
  /** The role among whose replicas the budget is divided. */
  readonly role: string;
  /** Its part of the engine's reserve. */
  readonly share: number;
  readonly isOn: boolean;
}

/**
 * Shares part of the engine's reserve among addresses, in bytes. An address gets no more once it holds as much as
 * is still free. A light one always does, for as long as the engine has room.
 */
export class ReserveBudget implements PoolUsage {
  lightRefusals = 0;
  readonly #addresses = new ExpiringHoldings();

  constructor(
    private readonly engine: Engine,
    private readonly terms: ReserveTerms,
  ) {}

  get limit(): number {
    const { reserveBytes = Infinity, roster } = this.engine;
    const { role, share, isOn } = this.terms;
    return isOn ? (reserveBytes * share) / Math.max(1, roster.members(role).length) : Infinity;
  }

  get used(): number {
    return this.#addresses.current.total;
  }

  get heaviestAmount(): number {
    return this.#addresses.current.heaviestAmount;
  }

  heldBy(address: string): number {
    return this.#addresses.current.of(address);
  }

  hasRoomFor(address: string): boolean {
    const { limit, used } = this;
    const held = this.heldBy(address);
    return held < limit - used || held <= limit * LIGHT_SHARE;
  }

  charge(address: string, bytes: number, ttlMs: number): void {
    if (this.limit < Infinity) this.#addresses.add(address, bytes, ttlMs);
  }
}
