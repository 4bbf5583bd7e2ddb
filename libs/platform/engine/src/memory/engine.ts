import { BatchingBus } from '../batching-bus.js';
import { ClockWatch } from '../clock-watch.js';
import { Engine } from '../engine.js';
import { newGeneration } from '../generation.js';
import type { EngineObserver } from '../observer.js';
import { EMBEDDED_COSTS, MOST_HEAP_PER_ENTRY } from './costs.js';
import { TimerJobs } from './jobs.js';
import { MemoryKeys } from './keys.js';
import { MemoryMailboxes } from './mailboxes.js';
import { SoloRoster } from './roster.js';
import { MemoryTallies } from './tallies.js';

const EXPIRY_INTERVAL_MS = 5000;

export interface MemoryEngineOptions {
  readonly observer: EngineObserver;
  /** Memory for keys: logins, nonces and routes. */
  readonly reserveBytes: number;
  /** How much mail the process's memory limit leaves room for. */
  readonly roomBytes?: number;
  /** How much of the heap mail may take. */
  readonly heapRoomBytes?: number;
}

/** The embedded engine: one replica, whose state goes when the process does. */
export class MemoryEngine extends Engine {
  readonly keys: MemoryKeys;
  readonly mailboxes: MemoryMailboxes;
  readonly tallies = new MemoryTallies();
  readonly bus: BatchingBus;
  readonly roster: SoloRoster;
  readonly jobs: TimerJobs;
  readonly costs = EMBEDDED_COSTS;
  readonly roomBytes: number | undefined;
  readonly reserveBytes: number;
  readonly hasWorked = true;
  generation = newGeneration();
  readonly #clock = new ClockWatch(Date.now());
  readonly #recoveryListeners: (() => void)[] = [];
  readonly #heapRoomBytes: number;
  readonly #expiry: NodeJS.Timeout;

  constructor({ observer, reserveBytes, roomBytes, heapRoomBytes = Infinity }: MemoryEngineOptions) {
    super();
    this.reserveBytes = reserveBytes;
    this.roomBytes = roomBytes;
    this.#heapRoomBytes = heapRoomBytes;
    this.mailboxes = new MemoryMailboxes(
      () => this.#freeHeapBytes > 0,
      () => this.#nowMs(),
      (key) => this.keys.has(key),
    );
    this.keys = new MemoryKeys(reserveBytes);
    this.bus = new BatchingBus(observer);
    this.roster = new SoloRoster(this.bus.self);
    this.jobs = new TimerJobs(observer);
    this.#expiry = setInterval(() => {
      this.keys.expire(this.#nowMs());
      this.tallies.expire();
    }, EXPIRY_INTERVAL_MS);
  }

  freeBytesFor(entryBytes: number): number {
    return this.#freeHeapBytes * Math.max(1, entryBytes / MOST_HEAP_PER_ENTRY);
  }

  get #freeHeapBytes(): number {
    return this.#heapRoomBytes - this.mailboxes.heapBytes - this.tallies.size * this.costs.tallyBytes;
  }

  currentGeneration(): Promise<string> {
    return Promise.resolve(this.generation);
  }

  #nowMs(): number {
    const now = Date.now();
    if (this.#clock.hasJumped(now)) {
      this.generation = newGeneration();
      for (const listener of this.#recoveryListeners) queueMicrotask(listener);
    }
    return now;
  }

  problems(): string[] {
    return [];
  }

  degradations(): string[] {
    return [];
  }

  storeTimeMs(): number {
    return this.#nowMs();
  }

  /** Memory has no outages, but a clock that jumps forward expires records early. */
  onRecovered(listener: () => void): void {
    this.#recoveryListeners.push(listener);
  }

  close(): Promise<void> {
    clearInterval(this.#expiry);
    this.jobs.stop();
    return Promise.resolve();
  }
}
