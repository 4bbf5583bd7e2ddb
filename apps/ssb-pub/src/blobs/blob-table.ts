// Blobs in the durable store. One commit writes a blob and charges for it, so none is ever half there or unpaid.
//
//   v1/size/ID       its length, in decimal
//   v1/chunk/ID/N    its Nth 64 KiB
//   v1/used          bytes charged for all blobs
//   v1/used/ACCOUNT  bytes charged to a feed, or to `guests`
import { Inject, Injectable } from '@nestjs/common';
import { CONFLICT, DurableStore, type Table, retryOnConflict } from '@waystation/engine';
import { blobId } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import pLimit from 'p-limit';
import type { PubSettings } from '../settings.js';
import { GUESTS } from './accounts.js';

const CHUNK_BYTES = 64 * 1024;
/** The least that a blob is charged, since its keys take room too. */
const MIN_CHARGE_BYTES = 1024;
const MAX_ATTEMPTS = 10;
const EMPTY_BLOB = blobId(Buffer.alloc(0));
const USED = 'v1/used';

const sizeKey = (id: string): string => `v1/size/${id}`;
const chunkKey = (id: string, index: number): string => `v1/chunk/${id}/${index}`;
const accountKey = (account: string): string => `${USED}/${account}`;
const parseCount = (value: Buffer | undefined): number => Number(value?.toString() ?? 0);

type BlobLimit = 'blob_quota' | 'blob_capacity';

/** Stores blobs, within the quotas and the capacity. */
@Injectable()
export class BlobTable {
  readonly #table: Table;
  /** Writes run one at a time. Each changes the total, so concurrent ones would only conflict. */
  readonly #writeLock = pLimit(1);

  constructor(
    store: DurableStore,
    @Inject(SETTINGS) private readonly settings: PubSettings,
  ) {
    this.#table = store.table('blobs');
  }

  async usedBytes(): Promise<number> {
    return parseCount(await this.#table.get(USED));
  }

  /** The size of each blob, or undefined for one that is absent. */
  async sizes(ids: readonly string[]): Promise<(number | undefined)[]> {
    if (ids.length === 0) return [];
    const values = await this.#table.getMany(ids.map(sizeKey));
    return values.map((value, i) => (value || ids[i] === EMPTY_BLOB ? parseCount(value) : undefined));
  }

  /** The bytes of a stored blob from `start` up to `end`, which must not be past its size. */
  async *read(id: string, start: number, end: number): AsyncGenerator<Buffer, void> {
    for (let at = start; at < end; at += CHUNK_BYTES - (at % CHUNK_BYTES)) {
      const chunk = await this.#table.get(chunkKey(id, Math.floor(at / CHUNK_BYTES)));
      if (!chunk) throw new Error('The durable store has lost part of a blob.');
      const offset = at % CHUNK_BYTES;
      yield chunk.subarray(offset, offset + end - at);
    }
  }

  async exceededLimit(account: string, size: number): Promise<BlobLimit | undefined> {
    const [all, own] = await this.#table.getMany([USED, accountKey(account)]);
    return this.#exceededLimit(account, size, all, own);
  }

  /** Stores a blob and charges the account. `held` means that the blob was there already, and nobody is charged again. */
  add(id: string, bytes: Buffer, account: string): Promise<'stored' | 'held' | BlobLimit> {
    const put: [string, Buffer][] = [[sizeKey(id), Buffer.from(String(bytes.length))]];
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
      put.push([chunkKey(id, at / CHUNK_BYTES), bytes.subarray(at, at + CHUNK_BYTES)]);
    }
    const add = [USED, accountKey(account)].map((key) => [key, chargeFor(bytes.length)] as const);

    return this.#writeLock(() =>
      retryOnConflict({ maxAttempts: MAX_ATTEMPTS }, async () => {
        const [all, own, held] = await this.#table.getMany([USED, accountKey(account), sizeKey(id)]);
        if (held) return 'held';
        const limit = this.#exceededLimit(account, bytes.length, all, own);
        if (limit) return limit;
        // The total only grows, so while it is unchanged, so is all that was read with it.
        const isStored = await this.#table.commit({ expect: [[USED, all]], put, add });
        return isStored ? 'stored' : CONFLICT;
      }),
    );
  }

  #exceededLimit(account: string, size: number, all?: Buffer, own?: Buffer): BlobLimit | undefined {
    const { ssbBlobCapacity, ssbBlobGuestQuota, ssbBlobQuota } = this.settings;
    if (parseCount(all) + chargeFor(size) > ssbBlobCapacity) return 'blob_capacity';
    const quota = account === GUESTS ? ssbBlobGuestQuota : ssbBlobQuota;
    return parseCount(own) + chargeFor(size) > quota ? 'blob_quota' : undefined;
  }
}

function chargeFor(size: number): number {
  return Math.max(size, MIN_CHARGE_BYTES);
}
