import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name, boxKey, boxKeyPair, openSecretbox, randomBytes } from '@waystation/crypto';
import { Engine, type Key, type Version } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { LINE_END, NONCE_BYTES, TOKEN_BYTES, isProofOfWork, parseProof } from '@waystation/zax';
import { LRUCache } from 'lru-cache';
import { decodeLine } from '../http/lines.js';
import type { PendingRequest } from '../http/pending-request.js';
import { LoginBudget } from '../limits/login-budget.js';
import { MailNotifier } from '../messages/mail-notifier.js';
import { Messages } from '../messages/messages.js';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { Difficulty } from './difficulty.js';
import { type LoginHandshake, PROVED, handshakeRecord } from './handshake-record.js';
import { nativeH2 as h2 } from './native-h2.js';
import { Sessions } from './sessions.js';

/** Life of a proved handshake's record: long enough for the engine to recognise its own retry of the write that ends a handshake. */
const PROVED_TTL_MS = 5000;
/** How many handshakes a replica remembers. Their secret keys are let go when they expire. */
const RECENT = { maxSize: 5000, sizeCalculation: () => 1, ttlAutopurge: true };

interface StoredHandshake {
  readonly version: Version;
  readonly handshake: LoginHandshake;
}

/** The three requests of a login. Each may come to another replica, and the first two may be repeated. */
@Injectable()
export class LoginHandshakes {
  /**
   * What this replica last wrote, which spares the next step a read. The step's own write finds out if it is outdated.
   * Records are Latin-1 strings, which keep no Buffer pool alive.
   */
  readonly #recent = new LRUCache<Name, { readonly version: Version; readonly record: string }>(RECENT);

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly difficulty: Difficulty,
    private readonly budget: LoginBudget,
    private readonly sessions: Sessions,
    private readonly messages: Messages,
    private readonly notifier: MailNotifier,
  ) {}

  async start([tokenLine]: Buffer[], address: string): Promise<string> {
    const clientToken = decodeLine(tokenLine, TOKEN_BYTES, 'no_handshake');
    const key = this.#keyOf(h2(clientToken));
    const fresh = {
      difficulty: await this.difficulty.forLoginFrom(address),
      expiresAt: Date.now() + this.settings.zaxHandshakeTtl,
      clientToken,
      relayToken: randomBytes(TOKEN_BYTES),
    };
    this.budget.chargeHandshake(address);
    const { relayToken, difficulty } = await this.#advance(key, undefined, fresh);
    this.difficulty.countLoad();
    return relayToken.toString('base64') + LINE_END + String(difficulty);
  }

  async verify([idLine, answerLine]: Buffer[]): Promise<string> {
    const answer = decodeLine(answerLine, TOKEN_BYTES, 'bad_work');
    const key = this.#keyIn(idLine);
    const recent = this.#takeRecent(key);
    const isRecentDone = recent && !recent.handshake.keys && isProofOfWork(recent.handshake, answer, h2);
    const written =
      isRecentDone && (await this.#write(key, recent.version, { ...recent.handshake, keys: boxKeyPair() }));
    if (written) return this.#verified(written);

    const { version, handshake } = await this.#read(key);
    if (!isProofOfWork(handshake, answer, h2)) refuse('bad_work');
    if (handshake.keys) return handshake.keys.publicKey.toString('base64');
    return this.#verified(await this.#advance(key, version, { ...handshake, keys: boxKeyPair() }));
  }

  #verified({ keys }: LoginHandshake): string {
    this.difficulty.countLoad();
    return keys?.publicKey.toString('base64') ?? refuse('no_handshake');
  }

  async prove([idLine, keyLine, nonceLine, boxLine]: Buffer[], request: PendingRequest): Promise<string> {
    const { address } = request;
    const clientKey = decodeLine(keyLine, TOKEN_BYTES);
    const nonce = decodeLine(nonceLine, NONCE_BYTES);
    const box = decodeLine(boxLine);
    this.sessions.checkClock(nonce);
    const key = this.#keyIn(idLine);
    const open = ({ version, handshake }: StoredHandshake) => {
      const secretKey = handshake.keys?.secretKey;
      const sessionKey = secretKey && boxKey(clientKey, secretKey);
      const outer = sessionKey && openSecretbox(box, nonce, sessionKey);
      return outer && { version, handshake, secretKey, sessionKey, outer };
    };
    const recent = this.#takeRecent(key);
    const { version, handshake, secretKey, sessionKey, outer } =
      (recent && open(recent)) ?? open(await this.#readVerified(key)) ?? refuse('bad_box');
    const proof = parseProof(outer.toString()) ?? refuse('malformed');
    const publicKey = decodeLine(Buffer.from(proof.pub_key));
    const innerNonce = decodeLine(Buffer.from(proof.nonce), NONCE_BYTES);
    this.sessions.checkClock(innerNonce);
    if (innerNonce.equals(nonce)) refuse('replay');
    const identityKey = boxKey(publicKey, secretKey) ?? refuse('bad_box');
    const signature =
      openSecretbox(decodeLine(Buffer.from(proof.ctext)), innerNonce, identityKey) ?? refuse('bad_box');
    if (!signature.equals(h2(clientKey, handshake.relayToken, handshake.clientToken))) refuse('bad_proof');

    const hpk = Buffer.from(h2(publicKey));
    this.sessions.checkAccess(hpk);
    await this.sessions.spendLoginNonces(hpk, nonce, innerNonce);
    if (!(await this.engine.keys.compareAndSet(key, version, PROVED, { ttlMs: PROVED_TTL_MS }))) {
      refuse('no_handshake');
    }
    await request.expectAwaited();
    this.budget.chargeSession(address);
    const [waiting] = await Promise.all([
      this.messages.countAtLogin({ hpk, address }),
      this.sessions.begin(hpk, sessionKey, proof.instance),
    ]);
    // Whoever listens under the session that this one replaces finds that it has ended.
    this.notifier.announce(this.messages.mailboxOf(hpk), 'login');
    return String(waiting);
  }

  #keyOf(id: Uint8Array): Key {
    return { group: this.secret.name('zax handshake', id) };
  }

  #keyIn(idLine: Buffer | undefined): Key {
    return this.#keyOf(decodeLine(idLine, TOKEN_BYTES, 'no_handshake'));
  }

  #takeRecent({ group }: Key): StoredHandshake | undefined {
    const recent = this.#recent.get(group);
    this.#recent.delete(group);
    const handshake = recent && handshakeRecord.decode(Buffer.from(recent.record, 'latin1'));
    return handshake && { version: recent.version, handshake };
  }

  async #read(key: Key): Promise<StoredHandshake> {
    const { value, version } = (await this.engine.keys.get(key)) ?? refuse('no_handshake');
    return { version, handshake: handshakeRecord.decode(value) ?? refuse('no_handshake') };
  }

  async #readVerified(key: Key): Promise<StoredHandshake> {
    const stored = await this.#read(key);
    return stored.handshake.keys ? stored : refuse('no_handshake');
  }

  /** Undefined if the store holds another write than the `expected` one. */
  async #write(
    key: Key,
    expected: Version | undefined,
    next: LoginHandshake,
  ): Promise<LoginHandshake | undefined> {
    const record = handshakeRecord.encode(next);
    const lifetime = { ttlMs: Math.max(1, next.expiresAt - Date.now()) };
    const version = await this.engine.keys.compareAndSet(key, expected, record, lifetime);
    if (version) {
      this.#recent.set(key.group, { version, record: record.toString('latin1') }, { ttl: lifetime.ttlMs });
    }
    return version && next;
  }

  /** Stores the next state of a handshake, unless a copy of the request was first. Gives the state that holds. */
  async #advance(key: Key, expected: Version | undefined, next: LoginHandshake): Promise<LoginHandshake> {
    if (await this.#write(key, expected, next)) return next;
    const held = await this.engine.keys.get(key);
    const winner = handshakeRecord.decode(held?.value);
    if (winner) return winner;
    // A client may start again with the token of a handshake that has just ended.
    return expected === undefined && held ? this.#advance(key, held.version, next) : refuse('no_handshake');
  }
}
