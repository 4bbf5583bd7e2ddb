// The pub takes up its peers' wants, one hop further, and keeps what it is then offered. That is also how an app
// uploads: it wants its own blob, hears the pub want it too, and answers with the size.
import { type BeforeApplicationShutdown, Inject, Injectable, type OnModuleInit } from '@nestjs/common';
import { DurableStore, Engine } from '@waystation/engine';
import { RateLimiter } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { type Method, type Methods, type Peer, RpcError, isBlobId } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import { Chore } from '../chore.js';
import { Drops } from '../drops.js';
import { Feeds } from '../feeds.js';
import type { PubSettings } from '../settings.js';
import { BlobTable, GUESTS } from './blob-table.js';
import { downloadIn, serve } from './download.js';
import { Fetcher } from './fetcher.js';
import { BLOB_REFUSALS, type Refusals } from './refusals.js';
import { MAX_LISTED, Trader } from './trader.js';
import type { Turns } from './turns.js';
import { Wants } from './wants.js';

const SWEEP_INTERVAL_MS = 1000;
/** For one account. Each new want goes to every connection. */
const WANT_RATE = { perSecond: 20, burst: 500 };

@Injectable()
export class Blobs implements OnModuleInit, BeforeApplicationShutdown {
  readonly methods: Methods = {
    'blobs.get': this.#downloadMethod(),
    'blobs.getSlice': this.#downloadMethod(),
    'blobs.has': { type: 'async', call: ([ids], peer) => this.#has(ids, this.#traderOf(peer)) },
    'blobs.createWants': {
      type: 'source',
      call: (_args, peer, stream) => this.#traderOf(peer).subscribe(stream, this.#wants.all()),
    },
  };

  readonly #traders = new Map<Peer, Trader>();
  readonly #refusals: Refusals;
  readonly #table: BlobTable;
  readonly #wants: Wants;
  readonly #fetcher: Fetcher;
  readonly #wantRate: RateLimiter;
  readonly #sweeps: Chore;
  #usedBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    @Inject(SETTINGS) private readonly settings: PubSettings,
    store: DurableStore,
    engine: Engine,
    private readonly feeds: Feeds,
    private readonly drops: Drops,
    metrics: Metrics,
  ) {
    const failed = (error: unknown): void => void drops.refusalFor(error);
    const refusals = (this.#refusals = { ...metrics.drops('ssb-pub', BLOB_REFUSALS), failed });
    const table = (this.#table = new BlobTable(store, settings));
    const wants = (this.#wants = new Wants(engine, table, {
      wanted: (id, hops) => this.#seek(id, hops),
      stored: (id, size) =>
        this.#traders.forEach((trader) => trader.awaited.has(id) && trader.tellSize(id, size)),
      failed,
    }));
    const stored = metrics.counter('ssb_pub_stored_blobs_total', 'Blobs fetched and stored.');
    const accountOf = (peer: Peer): string => this.#accountOf(peer);
    this.#fetcher = new Fetcher({ table, wants, refusals, stored, accountOf }, settings);
    this.#wantRate = new RateLimiter(settings.rateLimits ? WANT_RATE : undefined);
    this.#sweeps = new Chore(async () => {
      this.#usedBytes = await table.usedBytes();
      await wants.sweep();
    }, failed);
    metrics.gauge('ssb_pub_blob_wants', 'Blobs that the pub is looking for.', () => wants.size);
    metrics.gauge('ssb_pub_blob_bytes', 'Room taken by all blobs.', () => this.#usedBytes);
    metrics.gauge('ssb_pub_blob_capacity_bytes', 'Room for all blobs.', () => settings.ssbBlobCapacity);
  }

  onModuleInit(): void {
    this.#timer = setInterval(() => this.#sweeps.ask(), SWEEP_INTERVAL_MS).unref();
  }

  async beforeApplicationShutdown(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([this.#sweeps.stop(), this.#fetcher.finish()]);
  }

  /** Asks a peer for its wants, and trades with it until it leaves. */
  attach(peer: Peer): void {
    const trader = this.#traderOf(peer);
    const answers = new Chore(async () => {
      const asked = new Map(trader.asked);
      trader.asked.clear();
      for (const [id, size] of await this.#lookUp(asked, trader)) trader.tellSize(id, size);
    }, this.#refusals.failed);
    peer.source('blobs.createWants').listen({
      data: (notes) => {
        this.#hear(notes, trader);
        if (trader.asked.size > 0) answers.ask();
      },
    });
  }

  #traderOf(peer: Peer): Trader {
    const known = this.#traders.get(peer);
    if (known) return known;
    const trader = new Trader(peer, this.#refusals);
    this.#traders.set(peer, trader);
    peer.onClose(() => {
      this.#traders.delete(peer);
      this.#fetcher.forget(trader);
    });
    return trader;
  }

  #seek(id: string, hops: number): void {
    for (const trader of this.#traders.values()) {
      trader.tellWant(id, hops);
      const size = trader.mentions.get(id);
      if (size !== undefined) this.#fetcher.offer(trader, id, size);
    }
  }

  #accountOf({ id }: Peer): string {
    return this.feeds.headOf(id) ? id : GUESTS;
  }

  #hear(notes: unknown, trader: Trader): void {
    if (typeof notes !== 'object' || !notes || Buffer.isBuffer(notes)) {
      return this.#refusals.count('blob_malformed');
    }
    for (const [id, note] of Object.entries(notes as Record<string, unknown>)) {
      if (!isBlobId(id) || typeof note !== 'number' || !Number.isInteger(note)) {
        this.#refusals.count('blob_malformed');
      } else if (note < 0) trader.list(trader.asked, id, -note);
      else if (note > 0) this.#fetcher.offer(trader, id, note);
    }
  }

  /** Gives the sizes of the wanted blobs that are here, and starts looking for the others. */
  async #lookUp(asked: ReadonlyMap<string, number>, trader: Trader): Promise<Map<string, number>> {
    // Listed first, or a blob that is stored during the look-up would go untold.
    for (const id of asked.keys()) trader.awaits(id);
    const sizes = await this.#table.sizes([...asked.keys()]);
    const held = new Map<string, number>();
    [...asked].forEach(([id, hops], i) => {
      const size = sizes[i];
      if (size === undefined) return this.#takeUp(id, hops + 1, trader.peer);
      trader.awaited.delete(id);
      held.set(id, size);
    });
    return held;
  }

  #takeUp(id: string, hops: number, peer: Peer): void {
    const isNew = !this.#wants.has(id);
    // Peers echo our own wants from one hop further, which is no refusal.
    if (hops > this.settings.ssbBlobHops) return isNew ? this.#refusals.count('blob_too_far') : undefined;
    if (isNew && this.#wantRate.take(this.#accountOf(peer)) > 0) {
      return this.#refusals.count('blob_rate_limited');
    }
    this.#wants.add(id, hops);
  }

  /** Asking counts as wanting, as it does on other pubs. */
  async #has(argument: unknown, trader: Trader): Promise<boolean | boolean[]> {
    const ids: unknown[] = Array.isArray(argument) ? argument : [argument];
    if (ids.length > MAX_LISTED || !ids.every(isBlobId)) {
      throw this.#malformed(`Give a blob id, or a list of at most ${MAX_LISTED}.`);
    }
    const held = await this.#inTurn(trader.lookups, () =>
      this.#lookUp(new Map(ids.map((id) => [id, 1])), trader),
    );
    return Array.isArray(argument) ? ids.map((id) => held.has(id)) : held.size > 0;
  }

  #downloadMethod(): Method {
    return {
      type: 'source',
      call: ([argument], peer, stream) => {
        const download = downloadIn(argument);
        if (!download) throw this.#malformed('Give a blob id, and whole numbers for any sizes and offsets.');
        return this.#inTurn(this.#traderOf(peer).downloads, () => serve(download, this.#table, stream));
      },
    };
  }

  #inTurn<T>(turns: Turns, task: () => Promise<T>): Promise<T> {
    return turns.take(task).catch((error: unknown) => {
      throw error instanceof RpcError ? error : new RpcError(this.drops.refusalFor(error).message);
    });
  }

  #malformed(message: string): RpcError {
    this.#refusals.count('blob_malformed');
    return new RpcError(message);
  }
}
