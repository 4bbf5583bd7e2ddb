// Fetches wanted blobs from the peers that offer them: one at a time from each, and each blob from one peer at a time.
import type { Counter } from '@waystation/observe';
import { type Peer, blobId } from '@waystation/scuttlebutt';
import type { PubSettings } from '../settings.js';
import { type BlobTable, GUESTS } from './blob-table.js';
import type { BlobRefusal, Refusals } from './refusals.js';
import type { Trader } from './trader.js';
import type { Wants } from './wants.js';

export interface FetcherParts {
  readonly table: BlobTable;
  readonly wants: Wants;
  readonly refusals: Refusals;
  readonly stored: Counter;
  readonly accountOf: (peer: Peer) => string;
}

interface Fetch {
  readonly trader: Trader;
  readonly account: string;
  readonly done: Promise<void>;
}

export class Fetcher {
  /** Traders with offers, the longest waiting first. */
  readonly #waiting = new Set<Trader>();
  readonly #fetches = new Map<string, Fetch>();

  constructor(
    private readonly parts: FetcherParts,
    private readonly settings: PubSettings,
  ) {}

  offer(trader: Trader, id: string, size: number): void {
    if (!this.parts.wants.has(id)) return trader.mention(id, size);
    trader.mentions.delete(id);
    if (size > this.settings.ssbBlobSize) return this.parts.refusals.count('blob_oversized');
    trader.list(trader.offers, id, size);
    this.#waiting.add(trader);
    this.#startNext(trader);
  }

  forget(trader: Trader): void {
    this.#waiting.delete(trader);
  }

  /** Waits for the fetches under way, which end with their connections. */
  async finish(): Promise<void> {
    this.#waiting.clear();
    await Promise.all([...this.#fetches.values()].map(({ done }) => done));
  }

  #startNext(trader: Trader): void {
    const account = this.parts.accountOf(trader.peer);
    if (!this.#hasSlot(trader, account)) return;
    for (const [id, size] of trader.offers) {
      // The offer is kept, in case the other peer fails.
      if (this.#fetches.has(id)) continue;
      trader.offers.delete(id);
      if (this.parts.wants.has(id)) return this.#start(trader, account, id, size);
    }
    if (trader.offers.size === 0) this.#waiting.delete(trader);
  }

  #hasSlot(trader: Trader, account: string): boolean {
    const slots = this.settings.ssbBlobMaxFetches;
    if (this.#fetches.size >= slots) return false;
    const fetches = [...this.#fetches.values()];
    if (fetches.some((fetch) => fetch.trader === trader)) return false;
    return account !== GUESTS || fetches.filter((fetch) => fetch.account === GUESTS).length < slots / 2;
  }

  #start(trader: Trader, account: string, id: string, size: number): void {
    const done = this.#fetch(trader.peer, account, id, size)
      .then((refusal) => refusal && this.parts.refusals.count(refusal))
      .catch(this.parts.refusals.failed)
      .finally(() => {
        this.#fetches.delete(id);
        if (this.#waiting.delete(trader)) this.#waiting.add(trader);
        for (const next of this.#waiting) this.#startNext(next);
      });
    this.#fetches.set(id, { trader, account, done });
  }

  async #fetch(peer: Peer, account: string, id: string, size: number): Promise<BlobRefusal | undefined> {
    const { table, wants, stored } = this.parts;
    const shortage = await table.shortage(account, size);
    if (shortage) return shortage;
    const bytes = await download(peer, id, size, this.settings.ssbBlobFetchTimeout);
    if (typeof bytes === 'string') return bytes;
    const outcome = await table.add(id, bytes, account);
    if (outcome === 'stored') stored.count();
    else if (outcome !== 'held') return outcome;
    wants.settle(id, size);
    return undefined;
  }
}

/** Gives the blob only if it has the size that was claimed and the hash that is its id. */
function download(peer: Peer, id: string, size: number, limitMs: number): Promise<Buffer | BlobRefusal> {
  return new Promise((resolve) => {
    const bytes = Buffer.allocUnsafe(size);
    let received = 0;
    // One more than the size, since some peers take `max` as the first size to refuse.
    const stream = peer.source('blobs.get', { key: id, max: size + 1 });
    const abandon = (refusal: BlobRefusal): void => {
      resolve(refusal);
      stream.end();
    };
    const limit = setTimeout(abandon, limitMs, 'blob_unfinished');
    stream.listen({
      data(chunk) {
        if (Buffer.isBuffer(chunk) && chunk.length <= size - received) {
          received += chunk.copy(bytes, received);
        } else abandon('blob_corrupt');
      },
      end(error) {
        clearTimeout(limit);
        if (received < size) resolve(error ? 'blob_unfinished' : 'blob_corrupt');
        else resolve(blobId(bytes) === id ? bytes : 'blob_corrupt');
      },
    });
  });
}
