// The relay forgets a message once it is acknowledged, so the page keeps the latest for its next load, and for
// its other tabs. Each has a key of its own, so that two tabs cannot overwrite each other's.
import type { DeliveryState } from '@waystation/client';
import { storage } from './storage.js';

/** Version 0.1.0 kept them all in one list. */
const LIST_KEY = 'history';
const ENTRY_PREFIX = 'history/';
const MAX_ENTRIES = 200;
/** Browsers give a site about five million characters, which the client's own state shares. */
const MAX_CHARACTERS = 1_000_000;

export interface HistoryEntry {
  readonly id: string;
  /** The other side's public key. */
  readonly peer: string;
  readonly mine: boolean;
  readonly text: string;
  readonly time: number;
  /** Of a text of ours. */
  readonly state?: DeliveryState;
}

/** `order` rises whatever the clock does. */
type StoredEntry = HistoryEntry & { readonly order: number };

export function loadHistory(): StoredEntry[] {
  return storage
    .keys()
    .filter((key) => key.startsWith(ENTRY_PREFIX))
    .flatMap((key) => JSON.parse(storage.get(key) ?? '[]') as StoredEntry)
    .sort((a, b) => a.order - b.order);
}

export function historyEntry(id: string): StoredEntry | undefined {
  return (JSON.parse(storage.get(ENTRY_PREFIX + id) ?? 'null') as StoredEntry | null) ?? undefined;
}

/** An entry that is there keeps its place. */
export function saveToHistory(entry: HistoryEntry): void {
  const entries = loadHistory();
  const order = historyEntry(entry.id)?.order ?? (entries.at(-1)?.order ?? 0) + 1;
  let characters = entries.reduce((sum, { text }) => sum + text.length, entry.text.length);
  for (const [i, oldest] of entries.entries()) {
    if (entries.length - i < MAX_ENTRIES && characters <= MAX_CHARACTERS) break;
    storage.delete(ENTRY_PREFIX + oldest.id);
    characters -= oldest.text.length;
  }
  storage.set(ENTRY_PREFIX + entry.id, JSON.stringify({ ...entry, order }));
}

export function upgradeHistory(): void {
  const list = JSON.parse(storage.get(LIST_KEY) ?? '[]') as (Omit<HistoryEntry, 'id'> & { id?: string })[];
  list.forEach((entry, i) => saveToHistory({ ...entry, id: entry.id ?? `earlier-${i}` }));
  storage.delete(LIST_KEY);
}
