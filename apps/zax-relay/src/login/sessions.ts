import { Inject, Injectable } from '@nestjs/common';
import { Access } from '@waystation/access';
import { ClusterSecret, KEY_BYTES, type Name, openSecretbox, randomBytes } from '@waystation/crypto';
import { Engine, type Guard, coarseTtlMs } from '@waystation/engine';
import { fixedBytes, struct, uint, versioned } from '@waystation/engine/codec';
import { SETTINGS } from '@waystation/settings';
import { nonceTimeMs } from '@waystation/zax';
import { LRUCache } from 'lru-cache';
import { ReplayBudget } from '../limits/replay-budget.js';
import { RETRY_SOON_MS, refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';

/** The expiry is in Unix ms. The key is the secretbox key that the two session key pairs share. */
const sessionRecord = versioned(1, struct({ expiresAt: uint(6), key: fixedBytes(KEY_BYTES) }));

const MAX_CACHED_SESSIONS = 100_000;
/** A nonce is remembered until its time has left the window, and this much longer in case replicas' clocks differ. */
const REPLICA_SKEW_MS = 60_000;
/** Nonces expire together, so that their expiry does not tie a session to the message that it stored. */
const NONCE_EXPIRY_STEP_MS = 60_000;

export interface ZaxSession {
  readonly hpk: Buffer;
  readonly key: Buffer;
  readonly expiresAt: number;
  /** Holds until the session expires or a new login replaces it. */
  readonly guard: Guard;
}

/** Sessions and their nonces. A cached session only decrypts: the engine says, for every command, if it is current. */
@Injectable()
export class Sessions {
  readonly #cache = new LRUCache<Name, ZaxSession>({
    maxSize: MAX_CACHED_SESSIONS,
    sizeCalculation: () => 1,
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

  async begin(hpk: Buffer, key: Buffer): Promise<void> {
    const ttlMs = this.settings.zaxSessionTtl;
    const record = sessionRecord.encode({ expiresAt: Date.now() + ttlMs, key });
    await this.engine.keys.set({ group: this.#groupOf(hpk) }, record, { ttlMs, replicated: true });
  }

  /** A box that does not open gets the same refusal as an hpk with no session. */
  async open(hpk: Buffer, nonce: Buffer, box: Buffer): Promise<{ session: ZaxSession; plain: Buffer }> {
    const group = this.#groupOf(hpk);
    const cached = this.#cache.get(group);
    const opened = cached && openSecretbox(box, nonce, cached.key);
    if (opened) return { session: cached, plain: opened };

    const session = await this.#load(hpk, group);
    // The decoy takes as long, so that timing says little about who is logged in.
    const plain = openSecretbox(box, nonce, session?.key ?? this.#decoyKey);
    if (!session || !plain) refuse('no_session');
    this.#cache.set(group, session, { ttl: Math.max(1, session.expiresAt - Date.now()) });
    return { session, plain };
  }

  async isCurrent({ guard }: ZaxSession): Promise<boolean> {
    return (await this.engine.keys.get(guard.key))?.version === guard.version;
  }

  /** Passes for just one copy of a request across all replicas, and only while the session is current. */
  async spendNonce(
    { hpk, guard }: ZaxSession,
    address: string,
    nonce: Buffer,
    replicated: boolean,
  ): Promise<void> {
    this.replayBudget.expectRoom(address, hpk);
    await this.#spend(guard.key.group, nonce, replicated, guard);
    this.replayBudget.charge(address, hpk, this.#recordLifeMs(nonce));
  }

  /** One after the other, so that two copies of a request cannot each win one and both fail. */
  async spendLoginNonces(hpk: Buffer, ...nonces: Buffer[]): Promise<void> {
    for (const nonce of nonces) await this.#spend(this.#groupOf(hpk), nonce, false);
  }

  async #spend(group: Name, nonce: Buffer, replicated: boolean, guard?: Guard): Promise<void> {
    const ttlMs = this.#recordLifeMs(nonce);
    const key = { group, item: this.secret.name('zax nonce', nonce) };
    const claim = await this.engine.keys.claim(key, { ttlMs, replicated }, guard);
    if (claim === 'stale') this.#cache.delete(group);
    if (claim !== 'claimed') refuse(claim === 'stale' ? 'no_session' : 'replay');
  }

  #recordLifeMs(nonce: Buffer): number {
    const ttlMs = nonceTimeMs(nonce) + this.settings.zaxClockWindow + REPLICA_SKEW_MS - Date.now();
    return coarseTtlMs(ttlMs, NONCE_EXPIRY_STEP_MS);
  }

  async #load(hpk: Buffer, group: Name): Promise<ZaxSession | undefined> {
    const stored = await this.engine.keys.get({ group });
    const record = sessionRecord.decode(stored?.value);
    if (!stored || !record) return undefined;
    // One small allocation of its own, since slices of a pool would keep the pool alive while they are cached.
    const kept = Buffer.alloc(KEY_BYTES + hpk.length);
    record.key.copy(kept);
    hpk.copy(kept, KEY_BYTES);
    return {
      key: kept.subarray(0, KEY_BYTES),
      hpk: kept.subarray(KEY_BYTES),
      expiresAt: record.expiresAt,
      guard: { key: { group }, version: stored.version },
    };
  }

  #groupOf(hpk: Buffer): Name {
    return this.secret.name('zax session', hpk);
  }
}
