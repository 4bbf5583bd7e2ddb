import { Injectable } from '@nestjs/common';
import { ClusterSecret, randomBytes } from '@waystation/crypto';
import { CONFLICT, Engine, type Key, retryOnConflict } from '@waystation/engine';
import { WRITE_RETRIES, decodeJson, encodeJson } from '../records.js';

export const SESSION_LIFE_MS = 86_400_000;
/** The most sessions of one id. One more ends the oldest. */
const MAX_PER_ID = 10;
const SECRET_BYTES = 32;

type SessionEntry = readonly [digest: string, expiresAtMs: number];

/** Browsers that are signed in. Those of one id share a record, so that one step ends them all. */
@Injectable()
export class BrowserSessions {
  constructor(
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
  ) {}

  /** Gives the cookie, which is the id and a secret. */
  async begin(id: string): Promise<string> {
    const cookie = [Buffer.from(id), randomBytes(SECRET_BYTES)]
      .map((part) => part.toString('base64url'))
      .join('.');
    const entry: SessionEntry = [this.#digestOf(cookie), Date.now() + SESSION_LIFE_MS];
    await this.#update(id, (entries) => [...entries, entry].slice(-MAX_PER_ID));
    return cookie;
  }

  /** The id that a cookie is signed in as. */
  async find(cookie: string): Promise<string | undefined> {
    const id = idIn(cookie);
    const digest = this.#digestOf(cookie);
    const stored = await this.engine.keys.get(this.#keyOf(id));
    return unexpiredEntries(stored?.value).some(([other]) => other === digest) ? id : undefined;
  }

  end(cookie: string): Promise<void> {
    const digest = this.#digestOf(cookie);
    return this.#update(idIn(cookie), (entries) => entries.filter(([other]) => other !== digest));
  }

  endAll(id: string): Promise<void> {
    return this.engine.keys.delete(this.#keyOf(id));
  }

  /** What a form must carry, to show that it came from a page of this session. */
  formTokenOf(cookie: string): string {
    return this.secret.name('ssb room form', cookie);
  }

  async #update(id: string, change: (entries: SessionEntry[]) => SessionEntry[]): Promise<void> {
    const { keys } = this.engine;
    const key = this.#keyOf(id);
    await retryOnConflict(WRITE_RETRIES, async () => {
      const stored = await keys.get(key);
      const value = encodeJson(change(unexpiredEntries(stored?.value)));
      const version = await keys.compareAndSet(key, stored?.version, value, { ttlMs: SESSION_LIFE_MS });
      return version ?? CONFLICT;
    });
  }

  #keyOf(id: string): Key {
    return { group: this.secret.name('ssb room sessions 1', id) };
  }

  #digestOf(cookie: string): string {
    return this.secret.name('ssb room cookie', cookie);
  }
}

const idIn = (cookie: string): string => Buffer.from(cookie.split('.')[0] ?? '', 'base64url').toString();

const unexpiredEntries = (stored: Buffer | undefined): SessionEntry[] =>
  stored ? (decodeJson(stored) as SessionEntry[]).filter(([, expiresAtMs]) => expiresAtMs > Date.now()) : [];
