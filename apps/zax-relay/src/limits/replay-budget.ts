import { Inject, Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { EXPIRY_STEP_MS, ExpiringHoldings } from '@waystation/net';
import { LIGHT_SHARE, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { RECORD_BYTES, ReserveBudget } from '@waystation/storage';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

/** The part of the engine's reserve for replay records. The rest is for sessions, routes and admin actions. */
const RESERVE_SHARE = 0.5;
/** An identity with fewer records than this is served even from a heavy address: it may be a phone behind a carrier. */
const LIGHT_IDENTITY = { leastRecords: 32, share: 1 / 1000 };
/** This much of the budget is closed to heavy addresses altogether, since identities cost little. */
const LIGHT_ADDRESSES_SHARE = 1 / 8;

/**
 * Shares this replica's part of the room for replay records. A record cannot be evicted, since its request could
 * then be replayed. So an address is refused once it holds as many as are still free.
 */
@Injectable()
export class ReplayBudget {
  readonly #budget: ReserveBudget;
  readonly #identities = new ExpiringHoldings();

  constructor(@Inject(SETTINGS) settings: ZaxSettings, engine: Engine, metrics: Metrics) {
    this.#budget = new ReserveBudget(engine, {
      role: 'zax-relay',
      share: RESERVE_SHARE,
      isOn: settings.rateLimits,
    });
    metrics.watchPool('zax_replay_records', this.#budget);
  }

  /** Refuses a caller who has had their share. */
  expectRoom(address: string, hpk: Buffer): void {
    const { limit, used } = this.#budget;
    const free = limit - used;
    const held = this.#budget.heldBy(address);
    if (held < free) return;
    const lightBytes = Math.max(LIGHT_IDENTITY.leastRecords * RECORD_BYTES, limit * LIGHT_IDENTITY.share);
    const isLightIdentity = this.#identities.current.of(hpk.toString('latin1')) < lightBytes;
    if (isLightIdentity && free > limit * LIGHT_ADDRESSES_SHARE) return;
    if (held <= limit * LIGHT_SHARE) this.#budget.lightRefusals++;
    refuse('rate_limited', EXPIRY_STEP_MS);
  }

  /** Counts a record that has been stored. */
  charge(address: string, hpk: Buffer, ttlMs: number): void {
    if (this.#budget.limit === Infinity) return;
    this.#budget.charge(address, RECORD_BYTES, ttlMs);
    this.#identities.add(hpk.toString('latin1'), RECORD_BYTES, ttlMs);
  }
}
