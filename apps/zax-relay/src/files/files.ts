import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Engine, EngineFullError, type NewEntry, type Quota } from '@waystation/engine';
import { Refusal } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes } from '@waystation/storage';
import { CHUNK_TAG_BYTES, type Fields, MAX_CHUNK_BYTES, TOKEN_BYTES } from '@waystation/zax';
import { hashableId } from '../messages/message-id.js';
import { type Caller, Messages } from '../messages/messages.js';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { fileCost, largestFile } from './file-cost.js';
import {
  type Chunk,
  type FileHeader,
  HEADER_ID,
  decodeChunk,
  encodeChunk,
  headerRecord,
  idOfPart,
  partsUpTo,
} from './file-record.js';

/** The most chunks in a file: enough for the largest file in chunks of 16 KiB. */
const MAX_PARTS = 65_536;
/** What the header counts for. It takes up just the allowance that it brings, which leaves exactly the declared size to the chunks. */
const HEADER_SIZE = CHUNK_TAG_BYTES;

const OK = { status: 'OK' } as const;
const NOT_FOUND = { status: 'NOT_FOUND' } as const;

type FileOutcome = typeof OK | typeof NOT_FOUND;

interface StoredFile extends FileHeader {
  readonly name: Name;
}

type FileEntry = Omit<NewEntry, 'ttlMs'>;

const headerOf = (file: FileHeader): FileEntry => ({
  ...HEADER_ID,
  body: headerRecord.encode(file),
  size: HEADER_SIZE,
});
const lifeOf = ({ expiresAt }: FileHeader): number => Math.max(1, expiresAt - Date.now());
const quotaOf = ({ size }: FileHeader): Quota => ({
  entries: MAX_PARTS + 1,
  bytes: size,
  allowancePerEntry: CHUNK_TAG_BYTES,
});

/** The five file commands. Only a file's sender writes it; its recipient may also read and delete it. */
@Injectable()
export class Files {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
    private readonly messages: Messages,
  ) {}

  /** The largest file that an empty relay takes. */
  get largestBytes(): number {
    const { zaxFiles, zaxFileSize } = this.settings;
    return zaxFiles ? largestFile(this.engine.costs, this.metered.shares.fileRoomBytes, zaxFileSize) : 0;
  }

  /** Starting the same upload again empties it. */
  async start(caller: Caller, { to, file_size, metadata }: Fields<'startFileUpload'>): Promise<object> {
    if (file_size > this.settings.zaxFileSize) refuse('beyond_file_size');
    const uploadID = this.secret
      .hash(TOKEN_BYTES, 'zax upload id', caller.hpk, to, hashableId(metadata.nonce))
      .toString('base64');
    const file = {
      name: this.#nameOf(uploadID),
      sawLast: false,
      size: file_size,
      expiresAt: Date.now() + this.settings.zaxFileTtl,
      from: caller.hpk,
      to: Buffer.from(to, 'base64'),
    };
    await this.messages.expectFileWanted(file.from, file.to, file_size);
    // Better to refuse now than after most of the file has been sent.
    const earlier = await this.engine.mailboxes.summary(file.name);
    const { costs } = this.engine;
    const freedBytes =
      earlier.count > 0 ? fileCost(costs, Math.max(0, earlier.bytes - earlier.count * CHUNK_TAG_BYTES)) : 0;
    const moreBytes = fileCost(costs, file_size) - freedBytes;
    if (moreBytes > 0) await this.metered.expectRoom(moreBytes, this.messages.payer(caller, file.to, true));
    const data = JSON.stringify({ ctext: metadata.ctext, nonce: metadata.nonce, uploadID });
    const isNew = earlier.count === 0;
    // A new file is there before its notice. An earlier one is emptied only once the notice has been accepted.
    if (isNew) await this.#write(caller, file, headerOf(file));
    const token = await this.messages
      .store(caller, to, { kind: 'file', id: metadata.nonce, data })
      .catch(async (error: unknown) => {
        if (isNew && (error instanceof Refusal || error instanceof EngineFullError)) {
          await this.metered.clear(file.name, caller.deadlineMs);
        }
        throw error;
      });
    if (!isNew) {
      await this.metered.clear(file.name, caller.deadlineMs);
      await this.#write(caller, file, headerOf(file));
    }
    return { uploadID, max_chunk_size: MAX_CHUNK_BYTES, storage_token: token };
  }

  async storeChunk(
    caller: Caller,
    { uploadID, part, nonce, last_chunk }: Fields<'uploadFileChunk'>,
    bytes: Buffer,
  ): Promise<FileOutcome> {
    const file = await this.#find(caller.hpk, uploadID);
    if (!file?.from.equals(caller.hpk)) return NOT_FOUND;
    if (part >= Math.min(file.size, MAX_PARTS)) refuse('beyond_file_size');
    await this.messages.expectFileWanted(file.from, file.to, file.size);
    await this.#write(caller, file, {
      ...idOfPart(part),
      body: encodeChunk({ nonce, bytes }),
      size: bytes.length,
    });

    // The file may have been deleted while the chunk was on its way.
    const current = await this.#find(caller.hpk, uploadID);
    if (current && (!last_chunk || current.sawLast || (await this.#markLast(caller, current)))) return OK;
    await this.metered.clear(file.name, caller.deadlineMs);
    return NOT_FOUND;
  }

  async status(hpk: Buffer, { uploadID }: Fields<'fileStatus'>): Promise<object> {
    const file = await this.#find(hpk, uploadID);
    const summary = file && (await this.engine.mailboxes.summary(file.name));
    if (!file || !summary?.count) return { ...NOT_FOUND, bytes_stored: 0 };
    const stored = summary.count - 1;
    const expected = partsUpTo(summary.highestLabel);
    const progress = file.sawLast && stored === expected ? 'COMPLETE' : 'UPLOADING';
    return {
      status: stored === 0 ? 'START' : progress,
      file_size: file.size,
      bytes_stored: summary.bytes - HEADER_SIZE,
      total_chunks: expected,
    };
  }

  /** Nothing if there is no such file for this hpk. */
  async chunk(hpk: Buffer, { uploadID, part }: Fields<'downloadFileChunk'>): Promise<Chunk | undefined> {
    const file = await this.#find(hpk, uploadID);
    if (!file) return undefined;
    if (part >= MAX_PARTS) refuse('no_such_part');
    return decodeChunk(await this.engine.mailboxes.body(file.name, idOfPart(part))) ?? refuse('no_such_part');
  }

  async delete({ hpk, deadlineMs }: Caller, { uploadID }: Fields<'deleteFile'>): Promise<FileOutcome> {
    const file = await this.#find(hpk, uploadID);
    if (!file) return NOT_FOUND;
    await this.metered.clear(file.name, deadlineMs);
    return OK;
  }

  #nameOf(uploadID: string): Name {
    return this.secret.name('zax file', uploadID);
  }

  async #find(hpk: Buffer, uploadID: string): Promise<StoredFile | undefined> {
    const name = this.#nameOf(uploadID);
    const header = headerRecord.decode(await this.engine.mailboxes.body(name, HEADER_ID));
    return header && (header.from.equals(hpk) || header.to.equals(hpk)) ? { ...header, name } : undefined;
  }

  /** False if the file has just been deleted, so that this header is all there is of it. */
  async #markLast(caller: Caller, file: StoredFile): Promise<boolean> {
    const entry = {
      ...headerOf({ ...file, sawLast: true }),
      ttlMs: lifeOf(file),
      deadlineMs: caller.deadlineMs,
    };
    const payer = this.messages.payer(caller, file.to, true);
    const { removed, count } = await this.metered.repair(file.name, entry, quotaOf(file), payer);
    return removed.length > 0 || count > 1;
  }

  async #write(caller: Caller, file: StoredFile, entry: FileEntry): Promise<void> {
    const payer = this.messages.payer(caller, file.to, true);
    const timed = { ...entry, ttlMs: lifeOf(file), deadlineMs: caller.deadlineMs };
    if (!(await this.metered.append(file.name, timed, quotaOf(file), payer))) {
      refuse('beyond_file_size');
    }
  }
}
