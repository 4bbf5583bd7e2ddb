// One key says that no recount is due: a replica holds it while it recounts, and leaves it for the rest that
// follows. Any replica that has reason to doubt the tallies deletes it, which also ends a recount under way.
import type { ClusterSecret } from '@waystation/crypto';
import {
  type Engine,
  EngineFullError,
  EngineUnavailableError,
  type Key,
  type Version,
} from '@waystation/engine';
import type { Counter, Log, Metrics } from '@waystation/observe';
import type { MeteredMailboxes } from '../quotas/metered-mailboxes.js';
import { Recount } from './recount.js';

/** A doubt is acted on at the second tick after it, when commands that were held up have arrived. */
const TICK_MS = 3000;
const LEASE = { ttlMs: 15_000, renewAfterMs: 3000 };
/** The rest grows with the mail, so that recounts take a few percent of one core at most. */
const REST = { leastMs: 60_000, mostMs: 3_600_000, msPerEntry: 1 };
/** Below this many bytes the rest is at its shortest anyway. */
const SMALL_STORE_BYTES = 32 * 1024 ** 2;
const NO_VALUE = Buffer.alloc(0);

class RecountEnded extends Error {}

/** Has one replica at a time recount the mail: soon after a fault, and otherwise now and then. */
export class RecountSchedule {
  readonly #key: Key;
  readonly #recounts: Counter;
  readonly #ticks = setInterval(() => this.#tick(), TICK_MS);
  #working: Promise<void> | undefined;
  #stopped = false;
  #doubt: 'none' | 'new' | 'due' = 'due';
  #lease: { version: Promise<Version>; renewedAt: number } | undefined;
  #storedBytes = 0;
  #peakBytes = 0;
  /** Traffic can make a correction a little wrong, so one more recount follows when the traffic pauses. */
  #confirmation: 'none' | 'wanted' | 'next' = 'none';

  constructor(
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly log: Log,
    secret: ClusterSecret,
    metrics: Metrics,
  ) {
    this.#key = { group: secret.name('recount') };
    this.#recounts = metrics.counter('recounts_total', 'Recounts of the stored mail that were completed.');
  }

  /** The tallies may be wrong. */
  doubt(): void {
    if (this.#doubt === 'none') this.#doubt = 'new';
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearInterval(this.#ticks);
    await this.#working;
  }

  #tick(): void {
    if (this.engine.problems().length > 0) return;
    this.#working ??= this.#recountIfDue()
      .catch((error: unknown) => {
        if (error instanceof RecountEnded || error instanceof EngineFullError) return;
        if (error instanceof EngineUnavailableError) this.doubt();
        else this.log.fault('host', 'A recount of the mail failed.', error);
      })
      .finally(() => (this.#working = undefined));
  }

  async #recountIfDue(): Promise<void> {
    const { keys } = this.engine;
    this.#watchTraffic(await this.metered.storedBytes());
    if (this.#doubt === 'due') {
      this.#doubt = 'none';
      await keys.delete(this.#key);
    } else if (this.#doubt === 'new') this.#doubt = 'due';

    const version = await keys.compareAndSet(this.#key, undefined, NO_VALUE, LEASE);
    if (!version) return;
    this.#lease = { version: Promise.resolve(version), renewedAt: performance.now() };
    const { entries, correctedAccounts } = await new Recount(
      this.engine,
      this.metered,
      this.#checkpoint,
    ).run();
    await this.#renew(Math.min(REST.mostMs, Math.max(REST.leastMs, entries * REST.msPerEntry)));
    this.#confirmation = correctedAccounts > 0 && this.#confirmation !== 'next' ? 'wanted' : 'none';
    this.#recounts.count();
  }

  /** An error that nobody noticed weighs more once most of the mail has gone, and is then cheap to find. */
  #watchTraffic(storedBytes: number): void {
    if (this.#peakBytes > SMALL_STORE_BYTES && storedBytes < this.#peakBytes / 2) {
      this.#peakBytes = 0;
      this.doubt();
    }
    if (this.#confirmation === 'wanted' && storedBytes === this.#storedBytes) {
      this.#confirmation = 'next';
      this.#doubt = 'due';
    }
    this.#peakBytes = Math.max(this.#peakBytes, storedBytes);
    this.#storedBytes = storedBytes;
  }

  readonly #checkpoint = async (): Promise<void> => {
    if (this.#stopped || !this.#lease) throw new RecountEnded();
    const isDue = performance.now() - this.#lease.renewedAt > LEASE.renewAfterMs;
    await (isDue ? this.#renew(LEASE.ttlMs) : this.#lease.version);
  };

  #renew(ttlMs: number): Promise<Version> {
    const held = this.#lease?.version;
    const renew = async (): Promise<Version> => {
      const version = await this.engine.keys.compareAndSet(this.#key, await held, NO_VALUE, { ttlMs });
      if (!version) throw new RecountEnded();
      return version;
    };
    this.#lease = { version: renew(), renewedAt: performance.now() };
    return this.#lease.version;
  }
}
