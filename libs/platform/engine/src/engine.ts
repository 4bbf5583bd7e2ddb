import type { Bus } from './bus.js';
import type { Jobs } from './jobs.js';
import type { Keys } from './keys.js';
import type { Mailboxes } from './mailboxes.js';
import type { MemoryCosts } from './memory-costs.js';
import type { Roster } from './roster.js';
import type { Tallies } from './tallies.js';

/**
 * All that roles share, in one process or across many. Names are keyed hashes, and an engine that keeps
 * bytes outside the process seals them, so callers pass plain records.
 *
 * Every call settles within about two seconds. It can reject with `EngineUnavailableError`, and a write
 * with `EngineFullError`.
 */
export abstract class Engine {
  abstract readonly keys: Keys;
  abstract readonly mailboxes: Mailboxes;
  abstract readonly tallies: Tallies;
  abstract readonly bus: Bus;
  abstract readonly roster: Roster;
  abstract readonly jobs: Jobs;

  abstract readonly costs: MemoryCosts;

  /** How much mail the store's own memory limit leaves room for, if it has one. */
  abstract readonly roomBytes: number | undefined;

  /** The room beside mail for logins, nonces and routes, if it is limited. */
  abstract readonly reserveBytes: number | undefined;

  /** How much more mail of this size the store's own guard would let in. Records, or a small heap, can make it less than the capacity leaves. */
  abstract freeBytesFor(entryBytes: number): number;

  /** Changes whenever the store may have lost what it had acknowledged. It can be a moment out of date. */
  abstract readonly generation: string;

  /** The generation at some time after this call. */
  abstract currentGeneration(): Promise<string>;

  /** Names each connection that is not working now. */
  abstract problems(): string[];

  /** Whether there has been a moment without problems. */
  abstract readonly hasWorked: boolean;

  /** Names what is wrong with a store that can still be read. */
  abstract degradations(): string[];

  /** The store's clock, in Unix ms. Entries expire by it, and all replicas agree on it. It can jump. */
  abstract storeTimeMs(): number;

  /** Calls back whenever the store answers again after an outage, or its clock has jumped. It may have lost records. */
  abstract onRecovered(listener: () => void): void;

  abstract close(): Promise<void>;
}

/** The store did not answer in time. A write may or may not have happened. */
export class EngineUnavailableError extends Error {
  override readonly name = 'EngineUnavailableError';
}

/** The store has no memory for this write, and is unchanged. */
export class EngineFullError extends Error {
  override readonly name = 'EngineFullError';
}
