// The relay forgets a message once it is acknowledged, so the page keeps the latest for its next load.
import { storage } from './storage.js';

const KEY = 'history';
const MAX_ENTRIES = 200;
/** Browsers give a site about five million characters, which the client's own state shares. */
const MAX_CHARACTERS = 1_000_000;

export interface HistoryEntry {
  readonly id?: string;
  /** The other side's public key. */
  readonly peer: string;
  readonly mine: boolean;
  readonly text: string;
  readonly time: number;
}

export function loadHistory(): HistoryEntry[] {
  return JSON.parse(storage.get(KEY) ?? '[]') as HistoryEntry[];
}

export function addToHistory(entry: HistoryEntry): void {
  const entries = [...loadHistory(), entry].slice(-MAX_ENTRIES);
  let characters = entries.reduce((sum, { text }) => sum + text.length, 0);
  while (characters > MAX_CHARACTERS) characters -= entries.shift()?.text.length ?? 0;
  storage.set(KEY, JSON.stringify(entries));
}
