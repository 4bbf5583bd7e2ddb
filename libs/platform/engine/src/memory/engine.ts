import { BatchingBus } from '../batching-bus.js';
import { Engine } from '../engine.js';
import type { EngineObserver } from '../observer.js';
import { TimerJobs } from './jobs.js';
import { MemoryKeys } from './keys.js';
import { MemoryMailboxes } from './mailboxes.js';
import { SoloRoster } from './roster.js';
import { MemoryTallies } from './tallies.js';

const EXPIRY_INTERVAL_MS = 5000;

export interface MemoryEngineOptions {
  readonly observer: EngineObserver;
  /** Memory for keys: logins, nonces and routes. Mail is bounded by whoever stores it. */
  readonly reserveBytes: number;
}

/** The embedded engine: one replica, whose state goes when the process does. */
export class MemoryEngine extends Engine {
  readonly keys: MemoryKeys;
  readonly mailboxes = new MemoryMailboxes();
  readonly tallies = new MemoryTallies();
  readonly bus: BatchingBus;
  readonly roster: SoloRoster;
  readonly jobs: TimerJobs;
  readonly roomBytes = undefined;
  readonly reserveBytes: number;
  readonly #expiry: NodeJS.Timeout;

  constructor({ observer, reserveBytes }: MemoryEngineOptions) {
    super();
    this.reserveBytes = reserveBytes;
    this.keys = new MemoryKeys(reserveBytes);
    this.bus = new BatchingBus(observer);
    this.roster = new SoloRoster(this.bus.self);
    this.jobs = new TimerJobs(observer);
    this.#expiry = setInterval(() => {
      this.keys.expire();
      this.tallies.expire();
    }, EXPIRY_INTERVAL_MS);
  }

  problems(): string[] {
    return [];
  }

  onRecovered(): void {
    // Memory has no outages.
  }

  close(): Promise<void> {
    clearInterval(this.#expiry);
    this.jobs.stop();
    return Promise.resolve();
  }
}
