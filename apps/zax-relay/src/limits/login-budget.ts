import { Inject, Injectable } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { EXPIRY_STEP_MS } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { ReserveBudget } from '@waystation/storage';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

/** About what a handshake or a session takes, on either engine. */
const LOGIN_RECORD_BYTES = 350;
const RESERVE_SHARE = 0.4;

/** Shares the room for handshakes and sessions. A login that has begun is never refused here. */
@Injectable()
export class LoginBudget {
  readonly #budget: ReserveBudget;

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    engine: Engine,
    metrics: Metrics,
  ) {
    this.#budget = new ReserveBudget(engine, {
      role: 'zax-relay',
      share: RESERVE_SHARE,
      isOn: settings.rateLimits,
    });
    metrics.watchPool('zax_login_records', this.#budget);
  }

  /** Refuses an address that has had its share. */
  chargeHandshake(address: string): void {
    if (!this.#budget.hasRoomFor(address)) refuse('rate_limited', EXPIRY_STEP_MS);
    this.#budget.charge(address, LOGIN_RECORD_BYTES, this.settings.zaxHandshakeTtl);
  }

  /** A proved handshake's record goes, and its charge stands for the login's two nonces from then on. */
  chargeSession(address: string): void {
    this.#budget.charge(address, LOGIN_RECORD_BYTES, this.settings.zaxSessionTtl);
  }
}
