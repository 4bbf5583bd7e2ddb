// The blobs that the pub is looking for, on behalf of its peers. They live in memory: peers repeat theirs on connecting.
//
// A notice to other replicas is: version (1), hops (1), the blob's id. Zero hops say that the blob is stored.
// Notices may be lost, so each replica also goes through its wants in turn, checks the store, and repeats its own.
import { type Engine, TOPICS } from '@waystation/engine';
import { isBlobId } from '@waystation/scuttlebutt';
import { LRUCache } from 'lru-cache';
import type { BlobTable } from './blob-table.js';

const ROLE = 'ssb-pub';
const VERSION = 1;
const STORED = 0;
const MAX_WANTS = 2000;
const WANT_TTL_MS = 24 * 60 * 60 * 1000;
const WANTS_PER_SWEEP = 100;

interface BlobWant {
  readonly hops: number;
  /** Whether a peer of this replica asked. */
  readonly isOwn: boolean;
}

export interface WantListener {
  wanted(id: string, hops: number): void;
  stored(id: string, size: number): void;
  failed(error: unknown): void;
}

export class BlobWants {
  readonly #wants = new LRUCache<string, BlobWant>({ max: MAX_WANTS, ttl: WANT_TTL_MS });
  #toSweep: string[] = [];

  constructor(
    private readonly engine: Engine,
    private readonly table: BlobTable,
    private readonly listener: WantListener,
  ) {
    engine.bus.handle(TOPICS.pubBlobs, (notice) => {
      const [version, hops = STORED] = notice;
      const id = notice.toString('latin1', 2);
      if (version !== VERSION || !isBlobId(id)) return;
      if (hops === STORED) this.#removeStored([id]).catch((error: unknown) => listener.failed(error));
      else this.#remember(id, { hops, isOwn: false });
    });
  }

  get size(): number {
    return this.#wants.size;
  }

  has(id: string): boolean {
    return this.#wants.has(id);
  }

  /** Newest first. */
  *all(): Generator<[id: string, hops: number], void> {
    for (const [id, { hops }] of this.#wants) yield [id, hops];
  }

  add(id: string, hops: number): void {
    if (this.#remember(id, { hops, isOwn: true })) this.#notify(id, hops);
  }

  markStored(id: string, size: number): void {
    this.#wants.delete(id);
    this.listener.stored(id, size);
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

  /** False if the blob was already wanted from as near. Peers echo wants, so only news may be passed on. */
  #remember(id: string, want: BlobWant): boolean {
    if ((this.#wants.peek(id)?.hops ?? Infinity) <= want.hops) return false;
    this.#wants.set(id, want);
    this.listener.wanted(id, want.hops);
    return true;
  }

  async #removeStored(ids: readonly string[]): Promise<void> {
    const sizes = await this.table.sizes(ids);
    ids.forEach((id, i) => {
      const size = sizes[i];
      if (size === undefined) return;
      this.#wants.delete(id);
      this.listener.stored(id, size);
    });
  }

  #notify(id: string, hops: number): void {
    const { bus, roster } = this.engine;
    const notice = Buffer.concat([Buffer.of(VERSION, hops), Buffer.from(id, 'latin1')]);
    for (const replica of roster.members(ROLE)) {
      if (replica !== bus.self) bus.send(replica, TOPICS.pubBlobs, notice);
    }
  }
}
