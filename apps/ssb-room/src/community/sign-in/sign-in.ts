// SSB HTTP Authentication. An app signs two challenges: `sc` from the room, and `cc` of its own.
import { Injectable } from '@nestjs/common';
import { ClusterSecret, randomBytes } from '@waystation/crypto';
import { Engine, type Key } from '@waystation/engine';
import { isFeedId } from '@waystation/scuttlebutt';
import { Membership } from '../membership.js';
import { decodeJson, encodeJson } from '../records.js';
import { roomRefusal } from '../refusal.js';
import { ReplicaQueries } from '../replica-queries.js';
import { isSignedBy } from '../signature.js';

export const CHALLENGE_LIFE_MS = 300_000;
const LIFETIME = { ttlMs: CHALLENGE_LIFE_MS, expendable: true };
const CHALLENGE_BYTES = 32;
const CHALLENGE = /^[\w+/-]{43}=?$/;
const SOLUTION_LIMIT_MS = 15_000;
const EXPIRED_MESSAGE = 'This sign-in has expired or was used. Start again.';

/** A sign-in that the room started. It has an id once an app has solved it. */
interface PendingSignIn {
  readonly browser: string;
  readonly id?: string;
}

const newChallenge = (): string => randomBytes(CHALLENGE_BYTES).toString('base64');

/** Proves that a browser belongs to a member, whether the room or the member's app starts the sign-in. */
@Injectable()
export class SignIn {
  constructor(
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly membership: Membership,
    private readonly replicas: ReplicaQueries,
  ) {}

  /** For a link that an app made: asks that app to sign, on whichever replica it is. */
  async challengeApp(roomId: string, id: string, cc: string): Promise<void> {
    if (!isFeedId(id) || !CHALLENGE.test(cc)) throw roomRefusal('This sign-in link is incomplete.');
    const sc = newChallenge();
    const solution = await this.replicas.ask('solve', [id, sc, cc], SOLUTION_LIMIT_MS);
    if (!solution) throw roomRefusal('Your app did not confirm. Connect it to the room, and start again.');
    this.#verify(roomId, id, sc, cc, solution);
    // A link works once, since the app would sign again for whoever found the link in a log or a history.
    const used = { group: this.secret.name('ssb room used link 1', id, cc) };
    const claim = await this.engine.keys.claim(used, LIFETIME);
    if (claim !== 'claimed') throw roomRefusal(EXPIRED_MESSAGE);
  }

  /** Gives `sc`. Only the holder of the secret `browser` can finish, so seeing the QR code is not enough. */
  async start(browser: string): Promise<string> {
    const sc = newChallenge();
    await this.engine.keys.set(this.#keyOf(sc), encodeJson({ browser }), LIFETIME);
    return sc;
  }

  async solve(roomId: string, id: string, sc: string, cc: string, solution: string): Promise<void> {
    if (!CHALLENGE.test(sc) || !CHALLENGE.test(cc)) throw roomRefusal('A challenge is 32 bytes in base64.');
    this.#verify(roomId, id, sc, cc, solution);
    const key = this.#keyOf(sc);
    const stored = await this.engine.keys.get(key);
    const pending = stored && (decodeJson(stored.value) as PendingSignIn);
    if (!pending || pending.id) throw roomRefusal(EXPIRED_MESSAGE);
    const version = await this.engine.keys.compareAndSet(
      key,
      stored.version,
      encodeJson({ ...pending, id }),
      LIFETIME,
    );
    if (!version) throw roomRefusal(EXPIRED_MESSAGE);
  }

  /** The id that has solved `sc`, if any has yet. */
  async solverOf(sc: string, browser: string): Promise<string | undefined> {
    const stored = await this.engine.keys.get(this.#keyOf(sc));
    const pending = stored && (decodeJson(stored.value) as PendingSignIn);
    if (pending?.browser !== browser) throw roomRefusal(EXPIRED_MESSAGE);
    return pending.id;
  }

  async finish(sc: string, browser: string): Promise<string> {
    const id = await this.solverOf(sc, browser);
    if (!id) throw roomRefusal('Your app has not confirmed yet.');
    await this.engine.keys.delete(this.#keyOf(sc));
    return id;
  }

  #verify(roomId: string, id: string, sc: string, cc: string, solution: string): void {
    if (!isSignedBy(id, `=http-auth-sign-in:${roomId}:${id}:${sc}:${cc}`, solution)) {
      throw roomRefusal('The signature is wrong.');
    }
    if (!this.membership.isMember(id)) throw roomRefusal('Only members may sign in.');
  }

  #keyOf(sc: string): Key {
    return { group: this.secret.name('ssb room challenge 1', sc) };
  }
}
