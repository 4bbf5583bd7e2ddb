// One record holds all of an hpk's sessions. Version 0.1.0 reads only the newest, and a stock login writes only that.
import { KEY_BYTES } from '@waystation/crypto';
import {
  fixedBytes,
  fixedText,
  remainingItems,
  struct,
  trailing,
  uint,
  versioned,
} from '@waystation/engine/codec';
import { INSTANCE_BYTES } from '@waystation/zax';

/** Stands for a login that named no instance. */
export const STOCK_INSTANCE = Buffer.alloc(INSTANCE_BYTES).toString('base64');

export interface StoredSession {
  /** In Unix ms. */
  readonly expiresAt: number;
  /** The secretbox key that the two session key pairs share. */
  readonly key: Buffer;
  readonly instance: string;
}

const expiresAt = uint(6);
const key = fixedBytes(KEY_BYTES);
const instance = fixedText(INSTANCE_BYTES, 'base64');
const record = versioned(
  1,
  struct({
    expiresAt,
    key,
    instance: trailing(instance),
    earlier: remainingItems(struct({ expiresAt, key, instance })),
  }),
);

export function encodeSessions(newest: StoredSession, earlier: readonly StoredSession[]): Buffer {
  const isStock = newest.instance === STOCK_INSTANCE && earlier.length === 0;
  return record.encode({ ...newest, instance: isStock ? undefined : newest.instance, earlier });
}

/** From the newest, which expires with the record itself. */
export function decodeSessions(bytes: Buffer | undefined): StoredSession[] {
  const held = record.decode(bytes);
  if (!held) return [];
  const newest = { expiresAt: held.expiresAt, key: held.key, instance: held.instance ?? STOCK_INSTANCE };
  return [newest, ...held.earlier.filter((session) => session.expiresAt > Date.now())];
}
