import { type ClusterSecret, randomBytes } from '@waystation/crypto';
import type { Key, Keys } from '@waystation/engine';
import { decodeJson, encodeJson, untilWritten } from '../records.js';

export const SESSION_LIFE_MS = 86_400_000;
/** One more ends the oldest. */
const MAX_PER_ID = 10;

type SessionEntry = readonly [digest: string, expiresAtMs: number];

/** Browsers that are signed in. Those of one id share a record, so that one step ends them all. */
export class BrowserSessions {
  constructor(
    private readonly keys: Keys,
    private readonly secret: ClusterSecret,
  ) {}

  /** Gives the cookie, which is the id and a secret. */
  async begin(id: string): Promise<string> {
    const cookie = [Buffer.from(id), randomBytes(32)].map((part) => part.toString('base64url')).join('.');
    const entry: SessionEntry = [this.#digestOf(cookie), Date.now() + SESSION_LIFE_MS];
    await this.#update(id, (entries) => [...entries, entry].slice(-MAX_PER_ID));
    return cookie;
  }

  /** The id that a cookie is signed in as. */
  async find(cookie: string): Promise<string | undefined> {
    const id = idIn(cookie);
    const digest = this.#digestOf(cookie);
    const stored = await this.keys.get(this.#keyOf(id));
    return unexpiredEntries(stored?.value).some(([other]) => other === digest) ? id : undefined;
  }

  end(cookie: string): Promise<void> {
    const digest = this.#digestOf(cookie);
    return this.#update(idIn(cookie), (entries) => entries.filter(([other]) => other !== digest));
  }

  endAll(id: string): Promise<void> {
    return this.keys.delete(this.#keyOf(id));
  }

  /** What a form must carry, to show that it came from a page of this session. */
  formTokenOf(cookie: string): string {
    return this.secret.name('ssb room form', cookie);
  }

  #update(id: string, change: (entries: SessionEntry[]) => SessionEntry[]): Promise<void> {
    const key = this.#keyOf(id);
    return untilWritten(async () => {
      const stored = await this.keys.get(key);
      const value = encodeJson(change(unexpiredEntries(stored?.value)));
      return (
        (await this.keys.compareAndSet(key, stored?.version, value, { ttlMs: SESSION_LIFE_MS })) !== undefined
      );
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
