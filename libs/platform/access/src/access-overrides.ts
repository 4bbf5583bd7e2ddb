// Who admin actions have allowed and denied. The engine has it as one sealed record, and every replica has all of it too.
// Copies merge by taking each entry's latest override, so any replica can refill a store that came back empty.
import { CONFLICT, type Engine, type Key, type Version, retryOnConflict } from '@waystation/engine';
import { OperatorError } from '@waystation/settings';
import { z } from 'zod';

export const ACTIONS = ['allow', 'deny', 'forget'] as const;
export type Action = (typeof ACTIONS)[number];

/** The most entries. It is small, since every replica reads the whole record every second. */
export const MAX_OVERRIDES = 2000;
const DAY_MS = 86_400_000;
/** A `forget` is kept this long, to overrule the copy of a replica that was unavailable. */
const FORGET_KEPT_MS = 30 * DAY_MS;
/** The record's life. When it lapses, the replicas write it again. */
const LIFETIME = { ttlMs: 365 * DAY_MS, replicated: true };
const WRITE_RETRIES = { maxAttempts: 8 };

const FORMAT_VERSION = 1;
const record = z.object({
  version: z.literal(FORMAT_VERSION),
  // The stored name of the list, since format 1.
  rulings: z.array(z.tuple([z.string(), z.enum(ACTIONS), z.number()])),
});

type Override = readonly [entry: string, action: Action, atMs: number];
type OverrideTable = ReadonlyMap<string, Override>;

const encode = (table: OverrideTable): Buffer =>
  Buffer.from(JSON.stringify({ version: FORMAT_VERSION, rulings: [...table.values()] }));
const decode = (bytes: Buffer): Override[] => record.parse(JSON.parse(bytes.toString())).rulings;

/** Any order of the same overrides gives the same table. */
function merge(...overrides: Iterable<Override>[]): OverrideTable {
  const sorted = overrides
    .flatMap((some) => [...some])
    .sort(([a, aAction, aMs], [b, bAction, bMs]) => compare(a, b) || aMs - bMs || compare(aAction, bAction));
  const latest = new Map(sorted.map((override) => [override[0], override]));
  for (const [entry, action, atMs] of latest.values()) {
    if (action === 'forget' && Date.now() - atMs > FORGET_KEPT_MS) latest.delete(entry);
  }
  return latest;
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export class AccessOverrides {
  /** False until the store has been read, since it may deny someone. */
  known = false;
  #table: OverrideTable;
  /** The write that was last found to hold all that this replica knows. */
  #version: Version | undefined;

  constructor(
    private readonly keys: Engine['keys'],
    private readonly key: Key,
    saved: Buffer | undefined,
    private readonly changed: (copy: Buffer) => void,
  ) {
    this.#table = merge(saved ? decode(saved) : []);
  }

  entries(action: Action): string[] {
    return [...this.#table.values()].filter((override) => override[1] === action).map(([entry]) => entry);
  }

  /** Learns what the store has, and gives it what it lacks. */
  sync(): Promise<void> {
    return this.set('forget', []);
  }

  async set(action: Action, entries: readonly string[]): Promise<void> {
    await retryOnConflict(WRITE_RETRIES, () => this.#trySet(action, entries));
  }

  async #trySet(action: Action, entries: readonly string[]): Promise<typeof CONFLICT | undefined> {
    const stored = await this.keys.get(this.key);
    if (stored && stored.version === this.#version && entries.length === 0) return;
    if (stored) this.#adopt(decode(stored.value));
    this.known = true;

    const next = this.#with(action, entries);
    const value = encode(next);
    const storeIsCurrent = stored ? value.equals(stored.value) : next.size === 0;
    if (storeIsCurrent) {
      this.#version = stored?.version;
      return;
    }
    if (!(await this.keys.compareAndSet(this.key, stored?.version, value, LIFETIME))) return CONFLICT;
    this.#adopt(next.values());
  }

  #with(action: Action, entries: readonly string[]): OverrideTable {
    // Later than the override that it replaces, whatever the clock of the replica that made that one.
    const after = (entry: string) => Math.max(Date.now(), (this.#table.get(entry)?.[2] ?? 0) + 1);
    const fresh = entries
      .filter((entry) => action !== 'forget' || this.#table.has(entry))
      .map((entry): Override => [entry, action, after(entry)]);
    const next = merge(this.#table.values(), fresh);
    if (next.size > MAX_OVERRIDES && fresh.some(([entry]) => !this.#table.has(entry))) {
      throw new OperatorError(
        `Admin actions hold at most ${MAX_OVERRIDES} entries. Use --allow-list and --deny-list for more.`,
      );
    }
    return next;
  }

  #adopt(overrides: Iterable<Override>): void {
    const before = encode(this.#table);
    this.#table = merge(this.#table.values(), overrides);
    const copy = encode(this.#table);
    if (!copy.equals(before)) this.changed(copy);
  }
}
