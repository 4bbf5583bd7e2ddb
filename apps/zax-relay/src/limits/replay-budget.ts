import { Inject, Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { EXPIRY_STEP_MS, ExpiringHoldings } from '@waystation/net';
import { LIGHT_SHARE, Metrics, type PoolUsage } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { RECORD_BYTES } from '@waystation/storage';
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
export class ReplayBudget implements PoolUsage {
  lightRefusals = 0;
  readonly #addresses = new ExpiringHoldings();
  readonly #identities = new ExpiringHoldings();

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    metrics: Metrics,
  ) {
    metrics.watchPool('zax_replay_records', this);
  }

  get limit(): number {
    const { reserveBytes = Infinity, roster } = this.engine;
    const replicas = Math.max(1, roster.members('zax-relay').length);
    return this.settings.rateLimits ? (reserveBytes * RESERVE_SHARE) / RECORD_BYTES / replicas : Infinity;
  }

  get used(): number {
    return this.#addresses.current.total;
  }

  get heaviestAmount(): number {
    return this.#addresses.current.heaviestAmount;
  }

  /** Refuses a caller who has had their share. */
  expectRoom(address: string, hpk: Buffer): void {
    const { limit } = this;
    const free = limit - this.used;
    const held = this.#addresses.current.of(address);
    if (held < free) return;
    const lightRecords = Math.max(LIGHT_IDENTITY.leastRecords, limit * LIGHT_IDENTITY.share);
    const isLightIdentity = this.#identities.current.of(hpk.toString('latin1')) < lightRecords;
    if (isLightIdentity && free > limit * LIGHT_ADDRESSES_SHARE) return;
    if (held <= limit * LIGHT_SHARE) this.lightRefusals++;
    refuse('rate_limited', EXPIRY_STEP_MS);
  }

  /** Counts a record that has been stored. */
  charge(address: string, hpk: Buffer, ttlMs: number): void {
    if (this.limit === Infinity) return;
    this.#addresses.add(address, 1, ttlMs);
    this.#identities.add(hpk.toString('latin1'), 1, ttlMs);
  }
}
