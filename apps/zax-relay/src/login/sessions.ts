import { Inject, Injectable } from '@nestjs/common';
import { Access } from '@waystation/access';
import { ClusterSecret, KEY_BYTES, type Name, openSecretbox, randomBytes } from '@waystation/crypto';
import { CONFLICT, Engine, type Guard, coarseTtlMs, retryOnConflict } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { MAX_SESSIONS, nonceTimeMs } from '@waystation/zax';
import { LRUCache } from 'lru-cache';
import { ReplayBudget } from '../limits/replay-budget.js';
import { RETRY_SOON_MS, refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { STOCK_INSTANCE, type StoredSession, decodeSessions, encodeSessions } from './session-record.js';

/** Each login of another instance changes the record, and a write or a command that meets it tries again. */
const RETRIES = { maxAttempts: 2 * MAX_SESSIONS };
const MAX_CACHED_SESSIONS = 100_000;
/** A nonce is remembered until its time has left the window, and this much longer in case replicas' clocks differ. */
const REPLICA_SKEW_MS = 60_000;
/** Nonces expire together, so that their expiry does not tie a session to the message that it stored. */
const NONCE_EXPIRY_STEP_MS = 60_000;

export interface ZaxSession {
  readonly hpk: Buffer;
  readonly key: Buffer;
  readonly expiresAt: number;
  /** Holds until the record of this hpk's sessions changes. */
  readonly guard: Guard;
}

interface OpenedBox {
  readonly session: ZaxSession;
  readonly plain: Buffer;
}

/** Sessions and their nonces. A cached session only decrypts: the engine says, for every command, if it is current. */
@Injectable()
export class Sessions {
  /** By hpk, as Latin-1. */
  readonly #cache = new LRUCache<string, ZaxSession[]>({
    maxSize: MAX_CACHED_SESSIONS,
    sizeCalculation: ({ length }) => length,
    ttlAutopurge: true,
  });
  readonly #decoyKey = randomBytes(KEY_BYTES);

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly access: Access,
    private readonly replayBudget: ReplayBudget,
  ) {}

  /** Only for an hpk whose owner has proved itself, so that nobody else learns what the lists say. */
  checkAccess(hpk: Buffer): void {
    const verdict = this.access.verdictOn(hpk);
    if (verdict === 'unknown') refuse('unavailable', RETRY_SOON_MS);
    if (verdict !== 'allowed') refuse('not_allowed');
  }

  checkClock(nonce: Buffer): void {
    // A nonce has whole seconds.
    const now = Math.floor(Date.now() / 1000) * 1000;
    if (Math.abs(nonceTimeMs(nonce) - now) > this.settings.zaxClockWindow) refuse('clock_skew');
  }

  /** A login that names no instance ends all of the hpk's sessions. One that does ends only that instance's. */
  async begin(hpk: Buffer, key: Buffer, instance = STOCK_INSTANCE): Promise<void> {
    const { keys } = this.engine;
    const place = { group: this.#groupOf(hpk) };
    const lifetime = { ttlMs: this.settings.zaxSessionTtl };
    const session = { expiresAt: Date.now() + lifetime.ttlMs, key, instance };
    if (instance === STOCK_INSTANCE) {
      await keys.set(place, encodeSessions(session, []), lifetime);
      return;
    }
    await retryOnConflict(RETRIES, async () => {
      const stored = await keys.get(place);
      const others = decodeSessions(stored?.value).filter((other) => other.instance !== instance);
      const record = encodeSessions(session, others.slice(0, MAX_SESSIONS - 1));
      return (await keys.compareAndSet(place, stored?.version, record, lifetime)) ?? CONFLICT;
    });
  }

  openIfCached(hpk: Buffer, nonce: Buffer, box: Buffer): OpenedBox | undefined {
    return openWithAny(this.#cache.get(hpk.toString('latin1')) ?? [], nonce, box);
  }

  /** Reads the hpk's sessions anew. A box that does not open gets the same refusal as an hpk with no session. */
  async open(hpk: Buffer, nonce: Buffer, box: Buffer): Promise<OpenedBox> {
    const group = this.#groupOf(hpk);

    const sessions = await this.#load(hpk, group);
    // The decoy takes as long, so that timing says little about who is logged in.
    if (sessions.length === 0) openSecretbox(box, nonce, this.#decoyKey);
    const reopened = openWithAny(sessions, nonce, box) ?? refuse('no_session');
    this.#remember(hpk, sessions);
    return reopened;
  }

  async isCurrent({ guard, key }: ZaxSession): Promise<boolean> {
    const stored = await this.engine.keys.get(guard.key);
    return (
      stored?.version === guard.version || decodeSessions(stored?.value).some((held) => held.key.equals(key))
    );
  }

  /** Passes for just one copy of a request across all replicas, and only while the session is current. */
  spendNonce(session: ZaxSession, address: string, nonce: Buffer, replicated: boolean): Promise<void> {
    this.replayBudget.expectRoom(address, session.hpk);
    return this.#spendWhileCurrent(session, address, nonce, replicated);
  }

  async #spendWhileCurrent(
    { hpk, key, guard }: ZaxSession,
    address: string,
    nonce: Buffer,
    replicated: boolean,
  ): Promise<void> {
    const { group } = guard.key;
    let current = guard;
    for (let attempt = 1; !(await this.#spend(group, [nonce], replicated, current)); attempt++) {
      if (attempt === RETRIES.maxAttempts) refuse('unavailable', RETRY_SOON_MS);
      const sessions = await this.#load(hpk, group);
      this.#remember(hpk, sessions);
      current = sessions.find((session) => session.key.equals(key))?.guard ?? refuse('no_session');
    }
    this.replayBudget.charge(address, hpk, this.#recordLifeMs(nonce));
  }

  /** In one step, so that two copies of a request cannot each win one and both fail. */
  async spendLoginNonces(hpk: Buffer, ...nonces: Buffer[]): Promise<void> {
    await this.#spend(this.#groupOf(hpk), nonces, false);
  }

  /** False if the guard no longer holds. */
  async #spend(group: Name, nonces: Buffer[], replicated: boolean, guard?: Guard): Promise<boolean> {
    const ttlMs = Math.max(...nonces.map((nonce) => this.#recordLifeMs(nonce)));
    const keys = nonces.map((nonce) => ({ group, item: this.secret.name('zax nonce', nonce) }));
    const claim = await this.engine.keys.claim(keys, { ttlMs, replicated }, guard);
    return claim === 'taken' ? refuse('replay') : claim === 'claimed';
  }

  #recordLifeMs(nonce: Buffer): number {
    const ttlMs = nonceTimeMs(nonce) + this.settings.zaxClockWindow + REPLICA_SKEW_MS - Date.now();
    return coarseTtlMs(ttlMs, NONCE_EXPIRY_STEP_MS);
  }

  async #load(hpk: Buffer, group: Name): Promise<ZaxSession[]> {
    const stored = await this.engine.keys.get({ group });
    if (!stored) return [];
    const guard = { key: { group }, version: stored.version };
    return decodeSessions(stored.value).map((session) => detached(session, hpk, guard));
  }

  /** Until the first of them expires. */
  #remember(hpk: Buffer, sessions: ZaxSession[]): void {
    const id = hpk.toString('latin1');
    const leftMs = Math.min(...sessions.map(({ expiresAt }) => expiresAt)) - Date.now();
    if (sessions.length === 0) this.#cache.delete(id);
    else this.#cache.set(id, sessions, { ttl: Math.max(1, leftMs) });
  }

  #groupOf(hpk: Buffer): Name {
    return this.secret.name('zax session', hpk);
  }
}

function openWithAny(sessions: ZaxSession[], nonce: Buffer, box: Buffer): OpenedBox | undefined {
  for (const session of sessions) {
    const plain = openSecretbox(box, nonce, session.key);
    if (plain) return { session, plain };
  }
  return undefined;
}

/** In one small allocation of its own, since slices of a pool would keep the pool alive while they are cached. */
function detached({ key, expiresAt }: StoredSession, hpk: Buffer, guard: Guard): ZaxSession {
  const kept = Buffer.alloc(KEY_BYTES + hpk.length);
  key.copy(kept);
  hpk.copy(kept, KEY_BYTES);
  return { key: kept.subarray(0, KEY_BYTES), hpk: kept.subarray(KEY_BYTES), expiresAt, guard };
}
