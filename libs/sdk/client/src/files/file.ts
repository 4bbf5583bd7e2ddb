// What both ends of a file transfer share. The metadata is glow.ts's, with a hash added.
import { base64 } from '@scure/base';
import type { StoredMessage } from '@waystation/zax/portable';
import type { FileData } from '../api.js';
import type { Sealed } from '../keys/box.js';
import { sleep, throwIfAborted } from '../waiting.js';

export const CHUNK_BYTES = 256 * 1024;

export interface Metadata {
  readonly name: string;
  readonly orig_size: number;
  readonly skey: string;
  /** In hex. A file that has it also has chunks of one size, but for the last. */
  readonly sha256?: string;
  /** Apps on glow.ts may give one, in a form of their own choosing. */
  readonly md5?: unknown;
}

export function parseMetadata(value: unknown): Metadata {
  const metadata = value as Metadata;
  const { name, orig_size: size, skey } = metadata;
  if (
    typeof name !== 'string' ||
    !Number.isSafeInteger(size) ||
    size < 0 ||
    base64.decode(skey).length !== 32
  ) {
    throw new TypeError('Not the metadata of a file');
  }
  return metadata;
}

export function noticeOf({ kind, data }: StoredMessage): (Sealed & { uploadID: string }) | undefined {
  try {
    return kind === 'file' ? (JSON.parse(data) as Sealed & { uploadID: string }) : undefined;
  } catch {
    return undefined;
  }
}

export const sizeOf = (data: FileData): number => ('size' in data ? data.size : data.length);

export async function slice(data: FileData, start: number, length: number): Promise<Uint8Array> {
  const end = Math.min(start + length, sizeOf(data));
  return 'size' in data
    ? new Uint8Array(await data.slice(start, end).arrayBuffer())
    : data.subarray(start, end);
}

export async function hashInSlices(
  hash: { update(bytes: Uint8Array): unknown },
  data: FileData,
  signal: AbortSignal,
): Promise<void> {
  throwIfAborted(signal);
  for (let start = 0; start < sizeOf(data); start += CHUNK_BYTES) {
    hash.update(await slice(data, start, CHUNK_BYTES));
    // Lets the page draw.
    await sleep(0, signal);
  }
}
