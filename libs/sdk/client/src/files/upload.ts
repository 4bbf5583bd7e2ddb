import { sha256 } from '@noble/hashes/sha2.js';
import { base64, hex } from '@scure/base';
import { CHUNK_TAG_BYTES } from '@waystation/zax/portable';
import type { FileData, Receipt, TransferOptions } from '../api.js';
import { ClientError, hasCode } from '../error.js';
import { type Sealed, digestOf, seal, sealJson } from '../keys/box.js';
import type { ClientIdentity } from '../keys/identity.js';
import { generateSecretKey, hpkOf } from '../keys/keys.js';
import type { RelayCommand, RelayConnection } from '../relay/relay-connection.js';
import type { StoredTable } from '../storage/state.js';
import { throwIfAborted } from '../waiting.js';
import { CHUNK_BYTES, hashInSlices, sizeOf, slice } from './file.js';

interface UploadProgress {
  readonly uploadID: string;
  readonly token: string;
  readonly chunkBytes: number;
  parts: number;
}

/** Stored until the upload ends, so that it can resume. */
export interface UploadRecord {
  readonly skey: string;
  readonly metadata: Sealed;
  readonly relays: Record<string, UploadProgress>;
}

interface UploadParts {
  readonly identity: ClientIdentity;
  readonly uploads: StoredTable<UploadRecord>;
  readonly relays: RelayConnection[];
  readonly life: AbortSignal;
}

/** Sends one file to each of a recipient's relays. One whole copy is success. */
export async function upload(
  { identity, uploads, relays, life }: UploadParts,
  publicKey: string,
  { name, data }: { name: string; data: FileData },
  onProgress: TransferOptions['onProgress'],
  signal: AbortSignal,
): Promise<Receipt> {
  const size = sizeOf(data);
  const hash = sha256.create();
  await hashInSlices(hash, data, signal);
  const described = { name, orig_size: size, sha256: hex.encode(hash.digest()) };
  const id = digestOf(publicKey, described);
  const skey = generateSecretKey(identity.random);
  const record = uploads.get(id) ?? {
    skey,
    metadata: sealJson({ ...described, skey }, identity.nonce(), identity.sharedWith(publicKey)),
    relays: {},
  };
  await uploads.set(id, record);

  const tokens: Record<string, string> = {};
  const isDone = (): boolean => Object.keys(tokens).length > 0;
  const ask = async <Value>(relay: RelayConnection, command: RelayCommand, chunk?: string): Promise<Value> =>
    (await relay.withRetry(command, signal, isDone, { chunk })).open<Value>();

  async function start(relay: RelayConnection): Promise<UploadProgress> {
    const earlier = record.relays[relay.url];
    if (earlier) {
      const { uploadID, parts, chunkBytes } = earlier;
      const { bytes_stored = 0 } = await ask<{ bytes_stored?: number }>(relay, {
        cmd: 'fileStatus',
        uploadID,
      });
      if (parts > 0 && bytes_stored >= Math.min(size, parts * chunkBytes)) return earlier;
    }
    await relay.withRetry({ cmd: 'count' }, signal, isDone);
    const limit = relay.info?.limits.fileBytes ?? Infinity;
    if (limit === 0) throw new ClientError('unsupported', `${relay.url} takes no files.`);
    if (size > limit) {
      throw new ClientError('too-large', `The file has ${size} bytes, and ${relay.url} takes ${limit}.`);
    }
    const started = await ask<{ uploadID: string; max_chunk_size: number; storage_token: string }>(relay, {
      cmd: 'startFileUpload',
      to: hpkOf(publicKey),
      // Relays take no empty file.
      file_size: Math.max(1, size),
      metadata: record.metadata,
    });
    // The limit may be meant for the base64.
    const chunkBytes = Math.min(CHUNK_BYTES, Math.floor(started.max_chunk_size / 4) * 3 - CHUNK_TAG_BYTES);
    if (!(chunkBytes > 0)) throw new ClientError('refused', `${relay.url} gives no usable chunk size.`);
    return { uploadID: started.uploadID, token: started.storage_token, chunkBytes, parts: 0 };
  }

  let reported = -1;
  async function copyTo(relay: RelayConnection): Promise<void> {
    const progress = await start(relay);
    record.relays[relay.url] = progress;
    const { uploadID, chunkBytes } = progress;
    for (; ; progress.parts++) {
      await uploads.set(id, record);
      const part = progress.parts;
      const sent = Math.min(size, progress.parts * chunkBytes);
      if (sent > reported && onProgress) {
        reported = sent;
        onProgress(sent, size);
      }
      if (sent === size && (part > 0 || size === 0)) break;
      const bytes = await slice(data, sent, chunkBytes);
      const { nonce, ctext } = seal(bytes, identity.nonce(), base64.decode(record.skey));
      const command = {
        cmd: 'uploadFileChunk',
        uploadID,
        part,
        nonce,
        last_chunk: sent + chunkBytes >= size,
      };
      if ((await ask<{ status: string }>(relay, command, ctext)).status !== 'OK') {
        throw new ClientError(
          'file-gone',
          'The recipient deleted the file, or it expired, during the upload.',
        );
      }
    }
    tokens[relay.url] = progress.token;
  }

  const errors: unknown[] = [];
  await Promise.all(relays.map((relay) => copyTo(relay).catch((error: unknown) => errors.push(error))));
  if (!isDone()) throwIfAborted(life);
  await Promise.allSettled(
    relays.map(async (relay) => {
      const uploadID = record.relays[relay.url]?.uploadID;
      if (uploadID && !tokens[relay.url] && relay.status.state !== 'offline') {
        await relay.command({ cmd: 'deleteFile', uploadID }, life);
      }
    }),
  );
  await uploads.delete(id);
  if (isDone()) return { tokens };
  throw errors.find((error) => hasCode(error, 'aborted')) ?? errors[0];
}
