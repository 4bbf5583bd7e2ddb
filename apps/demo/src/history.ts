// The relay forgets a message once it is acknowledged, so the page keeps the latest for its next load.
import { storage } from './storage.js';

const KEY = 'history';
const MAX_LINES = 200;
/** Browsers give a site about five million characters, which the client's own state shares. */
const MAX_CHARACTERS = 1_000_000;

export interface Line {
  readonly id?: string;
  /** The other side's public key. */
  readonly peer: string;
  readonly mine: boolean;
  readonly text: string;
  readonly time: number;
}

export function recall(): Line[] {
  return JSON.parse(storage.get(KEY) ?? '[]') as Line[];
}

export function remember(line: Line): void {
  const lines = [...recall(), line].slice(-MAX_LINES);
  let characters = lines.reduce((sum, { text }) => sum + text.length, 0);
  while (characters > MAX_CHARACTERS) characters -= lines.shift()?.text.length ?? 0;
  storage.set(KEY, JSON.stringify(lines));
}
