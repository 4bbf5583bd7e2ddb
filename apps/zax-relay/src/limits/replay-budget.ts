import { Inject, Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { Holdings } from '@waystation/net';
import { LIGHT_SHARE, Metrics, type PoolUsage } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

/** About what one replay record takes, on either engine. */
const RECORD_BYTES = 200;
/** The part of the engine's reserve for replay records. The rest is for sessions, routes and admin actions. */
const RESERVE_SHARE = 0.5;
/** Records are forgotten in steps of this length, a little after they expire. */
const STEP_MS = 10_000;
/** An identity with fewer records than this is served even from a heavy address: it may be a phone behind a carrier. */
const LIGHT_IDENTITY = { leastRecords: 32, share: 1 / 1000 };
/** This much of the budget is closed to heavy addresses altogether, since identities cost little. */
const LIGHT_ADDRESSES_SHARE = 1 / 8;

/** The records that expire within one step. */
interface ExpiringRecords {
  readonly byAddress: Map<string, number>;
  readonly byIdentity: Map<string, number>;
}

/**
 * Shares this replica's part of the room for replay records. A record cannot be evicted, since its request could
 * then be replayed. So an address is refused once it holds as many as are still free.
 */
@Injectable()
export class ReplayBudget implements PoolUsage {
  lightRefusals = 0;
  readonly #addresses = new Holdings();
  readonly #identities = new Holdings();
  /** By the step after which they have expired. */
  readonly #expiring = new Map<number, ExpiringRecords>();
  #step = 0;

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
    this.#forgetExpired();
    return this.#addresses.total;
  }

  get heaviestAmount(): number {
    this.#forgetExpired();
    return this.#addresses.heaviestAmount;
  }

  /** Refuses a caller who has had their share. */
  expectRoom(address: string, hpk: Buffer): void {
    const { limit } = this;
    const free = limit - this.used;
    const held = this.#addresses.of(address);
    if (held < free) return;
    const lightRecords = Math.max(LIGHT_IDENTITY.leastRecords, limit * LIGHT_IDENTITY.share);
    const isLightIdentity = this.#identities.of(hpk.toString('latin1')) < lightRecords;
    if (isLightIdentity && free > limit * LIGHT_ADDRESSES_SHARE) return;
    if (held <= limit * LIGHT_SHARE) this.lightRefusals++;
    refuse('rate_limited', STEP_MS);
  }

  /** Counts a record that has been stored. */
  charge(address: string, hpk: Buffer, ttlMs: number): void {
    if (this.limit === Infinity) return;
    const step = Math.ceil((performance.now() + ttlMs) / STEP_MS);
    const records = this.#expiring.get(step) ?? {
      byAddress: new Map<string, number>(),
      byIdentity: new Map<string, number>(),
    };
    this.#expiring.set(step, records);
    const identity = hpk.toString('latin1');
    records.byAddress.set(address, (records.byAddress.get(address) ?? 0) + 1);
    records.byIdentity.set(identity, (records.byIdentity.get(identity) ?? 0) + 1);
    this.#addresses.add(address, 1);
    this.#identities.add(identity, 1);
  }

  #forgetExpired(): void {
    const current = Math.floor(performance.now() / STEP_MS);
    if (current === this.#step) return;
    this.#step = current;
    for (const [step, { byAddress, byIdentity }] of this.#expiring) {
      if (step > current) continue;
      for (const [address, count] of byAddress) this.#addresses.add(address, -count);
      for (const [identity, count] of byIdentity) this.#identities.add(identity, -count);
      this.#expiring.delete(step);
    }
  }
}
