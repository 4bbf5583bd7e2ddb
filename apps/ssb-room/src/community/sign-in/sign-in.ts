// SSB HTTP Authentication. An app signs two challenges: `sc` from the room, and `cc` of its own.
import { type ClusterSecret, randomBytes } from '@waystation/crypto';
import type { Key, Keys } from '@waystation/engine';
import { isFeedId } from '@waystation/scuttlebutt';
import type { Membership } from '../membership.js';
import { decodeJson, encodeJson } from '../records.js';
import { Refusal } from '../refusal.js';
import type { ReplicaQueries } from '../replica-queries.js';
import { isSignedBy } from '../signature.js';

export const CHALLENGE_LIFE_MS = 300_000;
const LIFETIME = { ttlMs: CHALLENGE_LIFE_MS, expendable: true };
const CHALLENGE = /^[\w+/-]{43}=?$/;
const SOLUTION_LIMIT_MS = 15_000;
const EXPIRED_MESSAGE = 'This sign-in has expired or was used. Start again.';

/** A sign-in that the room started. It has an id once an app has solved it. */
interface PendingSignIn {
  readonly browser: string;
  readonly id?: string;
}

const newChallenge = (): string => randomBytes(32).toString('base64');

export class SignIn {
  constructor(
    private readonly keys: Keys,
    private readonly secret: ClusterSecret,
    private readonly membership: Membership,
    private readonly replicas: ReplicaQueries,
  ) {}

  /** For a link that an app made: asks that app to sign, on whichever replica it is. */
  async challengeApp(roomId: string, id: string, cc: string): Promise<void> {
    if (!isFeedId(id) || !CHALLENGE.test(cc)) throw new Refusal('This sign-in link is incomplete.');
    const sc = newChallenge();
    const solution = await this.replicas.ask('solve', [id, sc, cc], SOLUTION_LIMIT_MS);
    if (!solution) throw new Refusal('Your app did not confirm. Connect it to the room, and start again.');
    this.#verify(roomId, id, sc, cc, solution);
    // The app would sign again for whoever found the link in a log or a history.
    const used = { group: this.secret.name('ssb room used link 1', id, cc) };
    if ((await this.keys.claim(used, LIFETIME)) !== 'claimed') throw new Refusal(EXPIRED_MESSAGE);
  }

  /** Gives `sc`. Only the holder of the secret `browser` can finish, so a glimpse of the QR code is no use. */
  async start(browser: string): Promise<string> {
    const sc = newChallenge();
    await this.keys.set(this.#keyOf(sc), encodeJson({ browser }), LIFETIME);
    return sc;
  }

  async solve(roomId: string, id: string, sc: string, cc: string, solution: string): Promise<void> {
    if (!CHALLENGE.test(sc) || !CHALLENGE.test(cc)) throw new Refusal('A challenge is 32 bytes in base64.');
    this.#verify(roomId, id, sc, cc, solution);
    const key = this.#keyOf(sc);
    const stored = await this.keys.get(key);
    const pending = stored && (decodeJson(stored.value) as PendingSignIn);
    if (!pending || pending.id) throw new Refusal(EXPIRED_MESSAGE);
    if (!(await this.keys.compareAndSet(key, stored.version, encodeJson({ ...pending, id }), LIFETIME))) {
      throw new Refusal(EXPIRED_MESSAGE);
    }
  }

  /** The id that has solved `sc`, if any has yet. */
  async solverOf(sc: string, browser: string): Promise<string | undefined> {
    const stored = await this.keys.get(this.#keyOf(sc));
    const pending = stored && (decodeJson(stored.value) as PendingSignIn);
    if (pending?.browser !== browser) throw new Refusal(EXPIRED_MESSAGE);
    return pending.id;
  }

  async finish(sc: string, browser: string): Promise<string> {
    const id = await this.solverOf(sc, browser);
    if (!id) throw new Refusal('Your app has not confirmed yet.');
    await this.keys.delete(this.#keyOf(sc));
    return id;
  }

  #verify(roomId: string, id: string, sc: string, cc: string, solution: string): void {
    if (!isSignedBy(id, `=http-auth-sign-in:${roomId}:${id}:${sc}:${cc}`, solution)) {
      throw new Refusal('The signature is wrong.');
    }
    if (!this.membership.isMember(id)) throw new Refusal('Only members may sign in.');
  }

  #keyOf(sc: string): Key {
    return { group: this.secret.name('ssb room challenge 1', sc) };
  }
}
