// A Zax client that does no more than the protocol needs, with native cryptography.
import { type KeyPair, boxKey, boxKeyPair, openSecretbox, randomBytes, secretbox } from '@waystation/crypto';
import {
  LINE_END,
  NONCE_BYTES,
  TOKEN_BYTES,
  type UploadedBatch,
  h2,
  isProofOfWork,
  stampNonce,
} from '@waystation/zax';
import type { HttpConnection } from '../http-connection.js';

/** How long a session is used: half the usual life of a session. */
const SESSION_USE_MS = 10 * 60_000;
/** The most bits of work that are attempted. More would hold up every other lane for seconds. */
const MAX_DIFFICULTY = 20;

const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64');
const newNonce = (): Buffer => stampNonce(randomBytes(NONCE_BYTES), Date.now());

export const newId = (): string => newNonce().toString('base64');
export const newPayload = (size: number): string => randomBytes(size).toString('base64');

export function expectThat(condition: unknown, otherwise: string): asserts condition {
  if (!condition) throw new Error(otherwise);
}

function sealed(json: string, key: Buffer, nonce = newNonce()): string {
  return (
    nonce.toString('base64') +
    LINE_END +
    secretbox(Buffer.from(json, 'latin1'), nonce, key).toString('base64')
  );
}

export class ZaxDevice {
  readonly #keys: KeyPair = boxKeyPair();
  readonly hpk = base64(h2(this.#keys.publicKey));
  #sessionKey: Buffer = Buffer.alloc(0);
  #loggedInAt = -Infinity;

  /** Gives the number of waiting messages. */
  async logIn(http: HttpConnection): Promise<number> {
    const clientToken = randomBytes(TOKEN_BYTES);
    const id = base64(h2(clientToken)) + LINE_END;
    const [token = '', bits] = (await http.post('/start_session', base64(clientToken))).split(LINE_END);
    const challenge = { clientToken, relayToken: Buffer.from(token, 'base64'), difficulty: Number(bits) };
    expectThat(challenge.relayToken.length === TOKEN_BYTES, 'not a Zax relay');
    expectThat(challenge.difficulty <= MAX_DIFFICULTY, 'too much proof of work');
    const answer = Buffer.from(h2(clientToken, challenge.relayToken));
    for (let tries = 0; !isProofOfWork(challenge, answer); tries++) answer.writeUInt32BE(tries);
    const relayKey = Buffer.from(await http.post('/verify_session', id + base64(answer)), 'base64');

    const session = boxKeyPair();
    const key = boxKey(relayKey, session.secretKey);
    const identityKey = boxKey(relayKey, this.#keys.secretKey);
    expectThat(key && identityKey, 'bad relay key');
    const nonce = newNonce();
    const signature = Buffer.from(h2(session.publicKey, challenge.relayToken, clientToken));
    const proof = JSON.stringify({
      pub_key: base64(this.#keys.publicKey),
      nonce: base64(nonce),
      ctext: base64(secretbox(signature, nonce, identityKey)),
    });
    const waiting = await http.post('/prove', id + base64(session.publicKey) + LINE_END + sealed(proof, key));
    expectThat(/^\d+\s*$/.test(waiting), 'bad reply to a proof');
    this.#sessionKey = key;
    this.#loggedInAt = performance.now();
    return Number(waiting);
  }

  /** The lines of a command. */
  seal(json: string): string {
    return this.hpk + LINE_END + sealed(json, this.#sessionKey);
  }

  open(reply: string): unknown {
    const [nonce = '', box = ''] = reply.split(LINE_END, 2);
    const json = openSecretbox(Buffer.from(box, 'base64'), Buffer.from(nonce, 'base64'), this.#sessionKey);
    expectThat(json, 'a reply did not decrypt');
    return JSON.parse(json.toString('latin1'));
  }

  /** Logs in first if it has to. */
  async send(http: HttpConnection, json: string, tail?: Buffer): Promise<string> {
    if (performance.now() - this.#loggedInAt > SESSION_USE_MS) await this.logIn(http);
    return http.post('/command', this.seal(json), tail);
  }

  /** For commands with a sealed reply. */
  async ask(http: HttpConnection, command: object, tail?: Buffer): Promise<unknown> {
    return this.open(await this.send(http, JSON.stringify(command), tail));
  }

  async upload(http: HttpConnection, to: string, payload: string, id = newId()): Promise<void> {
    // Base64 needs no escaping, and JSON.stringify would scan all of it.
    const json = `{"cmd":"upload","to":"${to}","payload":{"ctext":"${payload}","nonce":"${id}"}}`;
    expectThat(/^[\w+/]{43}=\s*$/.test(await this.send(http, json)), 'no storage token');
  }

  async uploadBatch(http: HttpConnection, to: string, payload: string, messages: number): Promise<void> {
    const payloads = Array.from({ length: messages }, () => `{"ctext":"${payload}","nonce":"${newId()}"}`);
    const reply = await this.send(http, `{"cmd":"uploadBatch","to":"${to}","payloads":[${payloads.join()}]}`);
    const { verdicts } = this.open(reply) as UploadedBatch;
    expectThat(verdicts.filter((verdict) => 'token' in verdict).length === messages, 'a message was refused');
  }
}

/** A message as the relay hands it over. */
export interface Delivered {
  readonly data: string;
  readonly nonce: string;
}
