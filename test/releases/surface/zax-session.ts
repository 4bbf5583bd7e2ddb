// A minimal Zax client. The library hides the relay's replies, and the guard has to see them as they are.
import { createHash, randomBytes } from 'node:crypto';
import nacl from 'tweetnacl';

const LINE_END = '\r\n';

export const base64 = (bytes: Uint8Array) => Buffer.from(bytes).toString('base64');
// tweetnacl refuses a Buffer, which jest makes in another realm.
const bytesOf = (text: string, encoding = 'base64') => Uint8Array.from(Buffer.from(text, encoding));
const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
const h2 = (...parts) => Uint8Array.from(sha256(sha256(Buffer.concat([Buffer.alloc(64), ...parts]))));

function nonceAt(timeMs: number) {
  const nonce = randomBytes(nacl.box.nonceLength);
  nonce.writeBigUInt64BE(BigInt(Math.floor(timeMs / 1000)));
  return Uint8Array.from(nonce);
}

export class ZaxSession {
  readonly #identity = nacl.box.keyPair();
  readonly #keys = nacl.box.keyPair();
  readonly hpk = base64(h2(this.#identity.publicKey));
  #relayKey: Uint8Array;

  constructor(readonly url: string) {}

  /** The relay has to run at difficulty 0. */
  async logIn() {
    const clientToken = randomBytes(32);
    const handshakeId = base64(h2(clientToken));
    const [relayTokenLine] = await this.#step('/start_session', [base64(clientToken)]);
    const relayToken = bytesOf(relayTokenLine);
    const [relayKeyLine] = await this.#step('/verify_session', [
      handshakeId,
      base64(h2(clientToken, relayToken)),
    ]);
    this.#relayKey = bytesOf(relayKeyLine);

    const nonce = nonceAt(Date.now());
    const signed = h2(this.#keys.publicKey, relayToken, clientToken);
    const proof = {
      pub_key: base64(this.#identity.publicKey),
      nonce: base64(nonce),
      ctext: base64(nacl.box(signed, nonce, this.#relayKey, this.#identity.secretKey)),
    };
    await this.#step('/prove', [handshakeId, base64(this.#keys.publicKey), ...this.#seal(proof, Date.now())]);
  }

  bodyOf(command: object, { timeMs = Date.now(), chunk = undefined } = {}) {
    return [this.hpk, ...this.#seal(command, timeMs), ...(chunk ? [base64(chunk)] : [])].join(LINE_END);
  }

  post(body: string) {
    return fetch(`${this.url}/command`, { method: 'POST', body });
  }

  /** Gives `{ sealed, chunk }` for a sealed reply, and `{ plain }` for another. */
  open(reply: string) {
    const [first, box, chunk] = reply.split(LINE_END);
    if (box === undefined) return { plain: /^-?\d+$/.test(first) ? Number(first) : first };
    const json = nacl.box.open(bytesOf(box), bytesOf(first), this.#relayKey, this.#keys.secretKey);
    return { sealed: JSON.parse(Buffer.from(json).toString()), ...(chunk && { chunk }) };
  }

  #seal(value: object, timeMs: number) {
    const nonce = nonceAt(timeMs);
    const box = nacl.box(bytesOf(JSON.stringify(value), 'utf8'), nonce, this.#relayKey, this.#keys.secretKey);
    return [base64(nonce), base64(box)];
  }

  async #step(path: string, lines: string[]) {
    const response = await fetch(this.url + path, { method: 'POST', body: lines.join(LINE_END) });
    if (!response.ok) throw new Error(`POST ${path} gave ${response.status} in a Zax login`);
    return (await response.text()).split(LINE_END);
  }
}
