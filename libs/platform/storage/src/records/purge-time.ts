import type { ClusterSecret } from '@waystation/crypto';
import type { Engine, Key } from '@waystation/engine';
import { uint, versioned } from '@waystation/engine/codec';
import { unlessFull } from './lasting-records.js';

/** Unix ms, by the store's clock. */
const purgeRecord = versioned(1, uint(6));
const LIFETIME = { ttlMs: 365 * 86_400_000, replicated: true };
/** A purge under way records a time this far ahead, which covers its next removals even if it is then killed. */
const AHEAD_MS = 10_000;

/** When mail was last purged. A message that was stored before then, and has gone, may not have been taken. */
export class PurgeTime {
  readonly #key: Key;
  #renewAtMs: number | undefined;

  constructor(
    private readonly engine: Engine,
    secret: ClusterSecret,
  ) {
    this.#key = { group: secret.name('purge time') };
  }

  async readMs(): Promise<number | undefined> {
    return purgeRecord.decode((await this.engine.keys.get(this.#key))?.value);
  }

  async beforeRemoval(): Promise<void> {
    if (performance.now() < (this.#renewAtMs ?? 0)) return;
    await this.#write(this.engine.storeTimeMs() + AHEAD_MS);
    this.#renewAtMs = performance.now() + AHEAD_MS / 2;
  }

  async afterLastRemoval(): Promise<void> {
    if (this.#renewAtMs === undefined) return;
    this.#renewAtMs = undefined;
    await this.#write(this.engine.storeTimeMs());
  }

  /** A purge is the remedy for a full store, so it goes on where there is no room for this. */
  async #write(atMs: number): Promise<void> {
    await this.engine.keys.set(this.#key, purgeRecord.encode(atMs), LIFETIME).catch(unlessFull);
  }
}
