import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { TallyCache, lapseAfter } from '@waystation/storage';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

const MINUTE_MS = 60_000;
/** Counts lapse in this many steps, so that a tally has few parts. */
const STEPS_PER_PERIOD = 12;
/** How stale a count of other replicas' logins may be. */
const TALLY_AGE_MS = 500;
/** A step of a handshake weighs 1 for a period, 1/2 for the next and 1/3 for a third: it lapses in these sixths. */
const SIXTHS_LAPSING_BY_PERIOD = [3, 1, 2];

/** How much work a login takes: more while the cluster is busy, and more for a busy address. */
@Injectable()
export class Difficulty {
  readonly #load: Name;

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly tallies: TallyCache,
    private readonly secret: ClusterSecret,
    metrics: Metrics,
  ) {
    this.#load = secret.name('zax load');
    metrics.gauge('zax_difficulty', 'Bits of work asked of a quiet address.', () => {
      const load = tallies.get(this.#load).refreshInBackground(TALLY_AGE_MS);
      return this.#bits(load.value, 0);
    });
  }

  /** Counts a login from this address and gives its difficulty. Refuses only once more work has not helped. */
  async forLoginFrom(address: string): Promise<number> {
    if (!this.settings.rateLimits) return this.settings.zaxDifficulty;
    const load = this.tallies.get(this.#load);
    const logins = this.tallies.get(this.secret.name('zax logins', address));
    await Promise.all([load.read(TALLY_AGE_MS), logins.read(TALLY_AGE_MS)]);
    if (logins.value >= this.settings.zaxMaxLoginsPerMinute) {
      refuse('rate_limited', MINUTE_MS / STEPS_PER_PERIOD);
    }
    logins.add(1, lapseAfter(MINUTE_MS, MINUTE_MS / STEPS_PER_PERIOD));
    return this.#bits(load.value, logins.value);
  }

  /** For each `start_session` and `verify_session` that succeeds. */
  countLoad(): void {
    const { rateLimits, zaxLoadPeriod } = this.settings;
    if (!rateLimits) return;
    const load = this.tallies.get(this.#load);
    SIXTHS_LAPSING_BY_PERIOD.forEach((sixths, i) =>
      load.add(sixths, lapseAfter((i + 1) * zaxLoadPeriod, zaxLoadPeriod / STEPS_PER_PERIOD)),
    );
  }

  #bits(loadSixths: number, loginsPerMinute: number): number {
    const { zaxDifficulty, zaxMaxDifficulty, zaxLoadThreshold, zaxBusyLoginsPerMinute } = this.settings;
    const forLoad = Math.round(Math.log2(Math.max(1, Math.floor(loadSixths / 6 / zaxLoadThreshold))));
    const forAddress = Math.floor(2 * Math.log2(Math.max(1, loginsPerMinute / zaxBusyLoginsPerMinute)));
    return Math.max(zaxDifficulty, Math.min(zaxMaxDifficulty, zaxDifficulty + forLoad + forAddress));
  }
}
