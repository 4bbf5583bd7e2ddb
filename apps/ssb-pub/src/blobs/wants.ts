// The blobs that the pub is looking for, on behalf of its peers. They live in memory: peers repeat theirs on connecting.
//
// Notices between replicas may be lost, so each one also sweeps its wants, checks the store, and repeats its own.
import { EventEmitter } from 'node:events';
import { Injectable } from '@nestjs/common';
import { Engine, TOPICS } from '@waystation/engine';
import { remainingText, struct, uint, versioned } from '@waystation/engine/codec';
import { FairPool } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { isBlobId } from '@waystation/scuttlebutt';
import { LRUCache } from 'lru-cache';
import { PubDrops } from '../drops.js';
import { notifyReplicas } from '../replicas.js';
import { BlobTable } from './blob-table.js';

/** Tells other replicas that a blob is wanted, or stored. */
const WANT_NOTICE = versioned(1, struct({ hops: uint(1), id: remainingText('latin1') }));
/** The hops of a notice that says the blob is stored. */
const STORED = 0;
const MAX_WANTS = 2000;
const WANT_TTL_MS = 24 * 60 * 60 * 1000;
/** The account of the wants that other replicas have passed on. */
const OTHER_REPLICAS = 'replicas';
const WANTS_PER_SWEEP = 100;

interface BlobWant {
  readonly hops: number;
  /** Whether a peer of this replica asked. */
  readonly isOwn: boolean;
}

interface BlobWantEvents {
  /** A blob is wanted for the first time, or from nearer than before. */
  wanted: [id: string, hops: number];
  /** A blob is in the store, whichever replica fetched it. */
  stored: [id: string, size: number];
}

/** The wants of all replicas of the pub. */
@Injectable()
export class BlobWants extends EventEmitter<BlobWantEvents> {
  readonly #wants: LRUCache<string, BlobWant> = new LRUCache<string, BlobWant>({
    max: MAX_WANTS,
    ttl: WANT_TTL_MS,
    noDisposeOnSet: true,
    dispose: (_want, id) => this.#places.release(id),
  });
  /** A new want always gets in, at the cost of the account that has most. */
  readonly #places: FairPool<string> = new FairPool<string>({
    limit: MAX_WANTS,
    staleAfterMs: 0,
    idleMs: (id) => WANT_TTL_MS - this.#wants.getRemainingTTL(id),
    evict: (id) => this.#wants.delete(id),
  });
  #toSweep: string[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly table: BlobTable,
    drops: PubDrops,
    metrics: Metrics,
  ) {
    super();
    metrics.watchPool('ssb_pub_blob_wants', this.#places);
    engine.bus.handle(TOPICS.pubBlobs, (message) => {
      const notice = WANT_NOTICE.decode(message);
      if (!notice || !isBlobId(notice.id)) return;
      const { id, hops } = notice;
      if (hops === STORED) this.#removeStored([id]).catch(drops.countError);
      else this.#remember(id, { hops, isOwn: false }, OTHER_REPLICAS);
    });
  }

  get size(): number {
    return this.#wants.size;
  }

  has(id: string): boolean {
    return this.#wants.has(id);
  }

  /** Every want, newest first. */
  *all(): Generator<[id: string, hops: number], void> {
    for (const [id, { hops }] of this.#wants) yield [id, hops];
  }

  add(id: string, hops: number, account: string): void {
    if (this.#remember(id, { hops, isOwn: true }, account)) this.#notify(id, hops);
  }

  markStored(id: string, size: number): void {
    this.#wants.delete(id);
    this.emit('stored', id, size);
    this.#notify(id, STORED);
  }

  async sweep(): Promise<void> {
    if (this.#toSweep.length === 0) this.#toSweep = [...this.#wants.keys()];
    const ids = this.#toSweep.splice(-WANTS_PER_SWEEP).filter((id) => this.has(id));
    await this.#removeStored(ids);
    for (const id of ids) {
      const want = this.#wants.peek(id);
      if (want?.isOwn) this.#notify(id, want.hops);
    }
  }

  /** False if the blob was already wanted from as near. Peers echo wants, so only new ones may be passed on. */
  #remember(id: string, want: BlobWant, account: string): boolean {
    if ((this.#wants.peek(id)?.hops ?? Infinity) <= want.hops) return false;
    this.#places.release(id);
    this.#places.take(id, account);
    this.#wants.set(id, want);
    this.emit('wanted', id, want.hops);
    return true;
  }

  async #removeStored(ids: readonly string[]): Promise<void> {
    const sizes = await this.table.sizes(ids);
    ids.forEach((id, i) => {
      const size = sizes[i];
      if (size === undefined) return;
      this.#wants.delete(id);
      this.emit('stored', id, size);
    });
  }

  #notify(id: string, hops: number): void {
    notifyReplicas(this.engine, TOPICS.pubBlobs, WANT_NOTICE.encode({ hops, id }));
  }
}
