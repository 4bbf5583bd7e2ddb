// What admin actions have ruled. The engine has it as one sealed record, and every replica has all of it too.
// Copies merge by taking each entry's latest ruling, so any replica can refill a store that came back empty.
import { type Engine, EngineUnavailableError, type Key, type Version } from '@waystation/engine';
import { OperatorError } from '@waystation/settings';
import { z } from 'zod';

export const ACTIONS = ['allow', 'deny', 'forget'] as const;
export type Action = (typeof ACTIONS)[number];

/** Every replica reads the whole record every second. */
export const MAX_RULINGS = 2000;
const DAY_MS = 86_400_000;
/** A `forget` is kept this long, to overrule the copy of a replica that was away. */
const FORGET_KEPT_MS = 30 * DAY_MS;
/** When the record lapses, the replicas write it again. */
const LIFETIME = { ttlMs: 365 * DAY_MS, replicated: true };
const MAX_WRITE_ATTEMPTS = 8;

const FORMAT_VERSION = 1;
const record = z.object({
  version: z.literal(FORMAT_VERSION),
  rulings: z.array(z.tuple([z.string(), z.enum(ACTIONS), z.number()])),
});

type Ruling = readonly [entry: string, action: Action, atMs: number];
type Table = ReadonlyMap<string, Ruling>;

const encode = (table: Table): Buffer =>
  Buffer.from(JSON.stringify({ version: FORMAT_VERSION, rulings: [...table.values()] }));
const decode = (bytes: Buffer): Ruling[] => record.parse(JSON.parse(bytes.toString())).rulings;

/** Any order of the same rulings gives the same table. */
function merge(...rulings: Iterable<Ruling>[]): Table {
  const sorted = rulings
    .flatMap((some) => [...some])
    .sort(([a, aAction, aMs], [b, bAction, bMs]) => compare(a, b) || aMs - bMs || compare(aAction, bAction));
  const latest = new Map(sorted.map((ruling) => [ruling[0], ruling]));
  for (const [entry, action, atMs] of latest.values()) {
    if (action === 'forget' && Date.now() - atMs > FORGET_KEPT_MS) latest.delete(entry);
  }
  return latest;
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);

export class Rulings {
  /** False until the store has been read, since it may deny someone. */
  known = false;
  #table: Table;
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
    return [...this.#table.values()].filter((ruling) => ruling[1] === action).map(([entry]) => entry);
  }

  /** Learns what the store has, and gives it what it lacks. */
  sync(): Promise<void> {
    return this.rule('forget', []);
  }

  async rule(action: Action, entries: readonly string[]): Promise<void> {
    for (let attempt = 0; attempt < MAX_WRITE_ATTEMPTS; attempt++) {
      const stored = await this.keys.get(this.key);
      if (stored && stored.version === this.#version && entries.length === 0) return;
      if (stored) this.#adopt(decode(stored.value));
      this.known = true;

      const next = this.#with(action, entries);
      const value = encode(next);
      if (stored ? value.equals(stored.value) : next.size === 0) {
        return void (this.#version = stored?.version);
      }
      if (await this.keys.compareAndSet(this.key, stored?.version, value, LIFETIME)) {
        return this.#adopt(next.values());
      }
    }
    throw new EngineUnavailableError('Other replicas kept changing the access lists.');
  }

  #with(action: Action, entries: readonly string[]): Table {
    // Later than the ruling that it replaces, whatever the clock of the replica that made that one.
    const after = (entry: string) => Math.max(Date.now(), (this.#table.get(entry)?.[2] ?? 0) + 1);
    const fresh = entries
      .filter((entry) => action !== 'forget' || this.#table.has(entry))
      .map((entry): Ruling => [entry, action, after(entry)]);
    const next = merge(this.#table.values(), fresh);
    if (next.size > MAX_RULINGS && fresh.some(([entry]) => !this.#table.has(entry))) {
      throw new OperatorError(
        `Admin actions hold at most ${MAX_RULINGS} entries. Use --allow-list and --deny-list for more.`,
      );
    }
    return next;
  }

  #adopt(rulings: Iterable<Ruling>): void {
    const before = encode(this.#table);
    this.#table = merge(this.#table.values(), rulings);
    const copy = encode(this.#table);
    if (!copy.equals(before)) this.changed(copy);
  }
}
