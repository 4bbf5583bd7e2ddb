// `blobs.get` and `blobs.getSlice`.
import { RpcError, type RpcStream, isBlobId } from '@waystation/scuttlebutt';
import { z } from 'zod';
import type { BlobTable } from './blob-table.js';

const id = z.custom<string>(isBlobId).optional();
const bytes = z.number().int().nonnegative().nullish();
const OPTIONS = z.object({ key: id, hash: id, id, max: bytes, size: bytes, start: bytes, end: bytes });

export type BlobRequest = z.infer<typeof OPTIONS> & { readonly id: string };

/** Takes an id, or options that name it as `key`, `hash` or `id`. */
export function parseBlobRequest(argument: unknown): BlobRequest | undefined {
  if (isBlobId(argument)) return { id: argument };
  const options = OPTIONS.safeParse(argument).data;
  const id = options?.key ?? options?.hash ?? options?.id;
  return id === undefined ? undefined : { ...options, id };
}

/** Sends a blob. It reads from the store no faster than the peer takes it. */
export async function serveBlob(request: BlobRequest, table: BlobTable, stream: RpcStream): Promise<void> {
  if (stream.ended) return;
  const { id, max, size: expected, start, end } = request;
  const [size] = await table.sizes([id]);
  if (size === undefined) throw new RpcError('The pub does not have this blob.');
  if (size > (max ?? size)) throw new RpcError(`The blob has ${size} bytes, more than the ${max} allowed.`);
  if (size !== (expected ?? size)) throw new RpcError(`The blob has ${size} bytes, not ${expected}.`);
  for await (const chunk of table.read(id, start ?? 0, Math.min(end ?? size, size))) {
    if (stream.write(chunk)) continue;
    if (!(await waitForDrain(stream))) return;
  }
  stream.end();
}

/** False if the stream ended in the meantime. */
async function waitForDrain(stream: RpcStream): Promise<boolean> {
  await stream.drained();
  return !stream.ended;
}
