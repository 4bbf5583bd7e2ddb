import { type BeforeApplicationShutdown, Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { DurableStore, type Table } from '@waystation/engine';
import { Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { Chore } from './chore.js';
import { Drops } from './drops.js';
import type { PubSettings } from './settings.js';

const KEY = 'v1/bytes';
const SYNC_INTERVAL_MS = 1000;

/** How much all feeds hold. Replicas add up their shares every second, so together they can pass the limit a little. */
@Injectable()
export class Capacity implements OnModuleInit, BeforeApplicationShutdown {
  #shared = 0;
  #unshared = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #table: Table;
  readonly #sync: Chore;

  constructor(
    @Inject(SETTINGS) private readonly settings: PubSettings,
    store: DurableStore,
    metrics: Metrics,
    drops: Drops,
  ) {
    this.#table = store.table('feeds');
    this.#sync = new Chore(
      () => this.#share(),
      (error) => drops.refusalFor(error),
    );
    metrics.gauge('ssb_pub_stored_bytes', 'Messages held in all feeds.', () => this.#shared + this.#unshared);
    metrics.gauge('ssb_pub_capacity_bytes', 'Room for messages in all feeds.', () => settings.ssbPubCapacity);
  }

  get freeBytes(): number {
    return this.settings.ssbPubCapacity - this.#shared - this.#unshared;
  }

  charge(bytes: number): void {
    this.#unshared += bytes;
  }

  async onModuleInit(): Promise<void> {
    await this.#share();
    this.#timer = setInterval(() => this.#sync.ask(), SYNC_INTERVAL_MS).unref();
  }

  beforeApplicationShutdown(): Promise<void> {
    clearInterval(this.#timer);
    this.#sync.ask();
    return this.#sync.stop();
  }

  async #share(): Promise<void> {
    const bytes = this.#unshared;
    if (bytes !== 0) {
      // A commit that fails may have happened all the same, and must not be counted again at every try.
      await this.#table.commit({ add: [[KEY, bytes]] }).finally(() => {
        this.#unshared -= bytes;
        this.#shared += bytes;
      });
    }
    this.#shared = Number((await this.#table.get(KEY))?.toString() ?? 0);
  }
}
