import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, boxKey, boxKeyPair, openSecretbox, randomBytes } from '@waystation/crypto';
import { Engine, type Key, type Version } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { LINE_END, NONCE_BYTES, TOKEN_BYTES, h2, isProofOfWork, parseProof } from '@waystation/zax';
import { decodeLine } from '../http/lines.js';
import type { PendingRequest } from '../http/pending-request.js';
import { LoginBudget } from '../limits/login-budget.js';
import { MailNotifier } from '../messages/mail-notifier.js';
import { Messages } from '../messages/messages.js';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { Difficulty } from './difficulty.js';
import { type LoginHandshake, PROVED, handshakeRecord } from './handshake-record.js';
import { Sessions } from './sessions.js';

/** Life of a proved handshake's record: long enough for the engine to recognise its own retry of the write that ends a handshake. */
const PROVED_TTL_MS = 5000;

/** The three requests of a login. Each may come to another replica, and the first two may be repeated. */
@Injectable()
export class LoginHandshakes {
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
    const { key, version, handshake } = await this.#find(idLine);
    if (!isProofOfWork(handshake, answer)) refuse('bad_work');
    if (handshake.keys) return handshake.keys.publicKey.toString('base64');
    const { keys } = await this.#advance(key, version, { ...handshake, keys: boxKeyPair() });
    this.difficulty.countLoad();
    return keys?.publicKey.toString('base64') ?? refuse('no_handshake');
  }

  async prove([idLine, keyLine, nonceLine, boxLine]: Buffer[], request: PendingRequest): Promise<string> {
    const { address } = request;
    const clientKey = decodeLine(keyLine, TOKEN_BYTES);
    const nonce = decodeLine(nonceLine, NONCE_BYTES);
    const box = decodeLine(boxLine);
    this.sessions.checkClock(nonce);
    const { key, version, handshake } = await this.#find(idLine);
    const { secretKey } = handshake.keys ?? refuse('no_handshake');

    const sessionKey = boxKey(clientKey, secretKey) ?? refuse('bad_box');
    const outer = openSecretbox(box, nonce, sessionKey) ?? refuse('bad_box');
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

  async #find(
    idLine: Buffer | undefined,
  ): Promise<{ key: Key; version: Version; handshake: LoginHandshake }> {
    const key = this.#keyOf(decodeLine(idLine, TOKEN_BYTES, 'no_handshake'));
    const { value, version } = (await this.engine.keys.get(key)) ?? refuse('no_handshake');
    return { key, version, handshake: handshakeRecord.decode(value) ?? refuse('no_handshake') };
  }

  /** Stores the next state of a handshake, unless a copy of the request was first. Gives the state that holds. */
  async #advance(key: Key, expected: Version | undefined, next: LoginHandshake): Promise<LoginHandshake> {
    const { keys } = this.engine;
    const lifetime = { ttlMs: Math.max(1, next.expiresAt - Date.now()) };
    if (await keys.compareAndSet(key, expected, handshakeRecord.encode(next), lifetime)) return next;
    const held = await keys.get(key);
    const winner = handshakeRecord.decode(held?.value);
    if (winner) return winner;
    // A client may start again with the token of a handshake that has just ended.
    return expected === undefined && held ? this.#advance(key, held.version, next) : refuse('no_handshake');
  }
}
