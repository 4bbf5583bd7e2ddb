import type { Delivery, DeliveryState } from '../api.js';
import type { Sealed } from '../keys/box.js';

/** What one relay said of its copy. Times are that relay's, in Unix seconds. */
export interface CopyTerms {
  readonly generation: string;
  readonly expiresAt: number;
  /** A time at which it was there. */
  readonly seenAt: number;
}

/** How a copy ended without being known as taken. */
export type CopyEnd = 'expired' | 'unknown' | 'refused';

/** Version 0.1.0 writes, and reads, only the first three fields. */
export interface OutboxRecord {
  /** An hpk. */
  readonly to: string;
  readonly payload: Sealed;
  /** By URL, from each relay that has it. */
  readonly tokens: Record<string, string>;
  readonly id?: string;
  readonly publicKey?: string;
  terms?: Record<string, CopyTerms | undefined>;
  ends?: Record<string, CopyEnd | undefined>;
  /** Set once a relay has had it: when its first copy expires, or null if the relay did not say. */
  storedUntil?: number | null;
}

/** What is remembered of a message that has left the outbox. */
export interface SettledRecord extends Delivery {
  readonly nonce: string;
  readonly tokens: Record<string, string>;
  readonly wasStored: boolean;
}

export interface OutboxEntry {
  readonly id: string;
  /** Its name in the storage. */
  readonly key: string;
  readonly order: number;
  record: OutboxRecord;
  settled?: SettledRecord;
}

export const isStored = ({ record }: OutboxEntry): boolean => Object.keys(record.tokens).length > 0;

export const wasStored = (entry: OutboxEntry): boolean =>
  entry.record.storedUntil !== undefined || isStored(entry);

export function deliveryOf(entry: OutboxEntry): Delivery {
  const state: DeliveryState = entry.settled?.state ?? (isStored(entry) ? 'stored' : 'queued');
  return { id: entry.id, to: entry.record.publicKey, state };
}

/** A copy of a record's tokens without one relay's. */
export function withoutToken(record: OutboxRecord, url: string): OutboxRecord {
  return {
    ...record,
    tokens: Object.fromEntries(Object.entries(record.tokens).filter(([held]) => held !== url)),
  };
}
