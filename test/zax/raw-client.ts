// A Zax client that shares no code with the relay, and lets a test shape every line.
import { createHash, randomBytes } from 'node:crypto';
import { Agent, request } from 'node:http';
import sodium from 'sodium-native';

const agent = new Agent({ keepAlive: true });
afterAll(() => agent.destroy());

const sha256 = (bytes) => createHash('sha256').update(bytes).digest();
export const h2 = (...parts) => sha256(sha256(Buffer.concat([Buffer.alloc(64), ...parts])));
export const b64 = (bytes) => bytes.toString('base64');
const bytesOf = (text) => Buffer.from(text, 'base64');
export const someId = () => b64(randomBytes(24));

export function keyPair() {
  const pair = { publicKey: Buffer.alloc(32), secretKey: Buffer.alloc(32) };
  sodium.crypto_box_keypair(pair.publicKey, pair.secretKey);
  return pair;
}

export function nonceAt(offsetSeconds = 0) {
  const nonce = randomBytes(24);
  nonce.writeBigUInt64BE(BigInt(Math.floor(Date.now() / 1000) + offsetSeconds));
  return nonce;
}

function box(message, nonce, publicKey, secretKey) {
  const sealed = Buffer.alloc(message.length + 16);
  sodium.crypto_box_easy(sealed, message, nonce, publicKey, secretKey);
  return sealed;
}

export function meetsDifficulty(hash, difficulty) {
  return hash.readUInt32LE() % 2 ** difficulty === 0;
}

export function solve({ clientToken, relayToken, difficulty }) {
  if (difficulty === 0) return h2(clientToken, relayToken);
  const answer = randomBytes(32);
  for (let i = 0; !meetsDifficulty(h2(clientToken, relayToken, answer), difficulty); i++) {
    answer.writeUInt32BE(i);
  }
  return answer;
}

/** `body` is text, or lines to be joined by CRLF. `options` go to `http.request`. */
export function post(url, body, options = {}) {
  return new Promise((resolve, reject) => {
    const outgoing = request(url, { method: 'POST', agent, ...options }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      resolve({
        status: response.statusCode,
        reason: response.headers['x-relay-reason'],
        headers: response.headers,
        text,
      });
    });
    outgoing.on('error', reject).end(Array.isArray(body) ? body.join('\r\n') : body);
  });
}

function textOf({ status, reason, text }) {
  if (status !== 200) throw new Error(`${status} ${reason ?? ''}`.trim());
  return text;
}

export class RawClient {
  #turn = 0;

  /** Requests go to each of `urls` in turn. */
  static async login(urls, options = {}) {
    const client = new RawClient(urls, options);
    await client.login();
    return client;
  }

  constructor(urls, { identity = keyPair(), from = undefined } = {}) {
    this.urls = [urls].flat();
    this.identity = identity;
    this.hpk = b64(h2(identity.publicKey));
    this.localAddress = from;
  }

  post(path, body) {
    return post(this.urls[this.#turn++ % this.urls.length] + path, body, { localAddress: this.localAddress });
  }

  async start(clientToken = randomBytes(32)) {
    const [relayToken, difficulty] = textOf(await this.post('/start_session', b64(clientToken))).split(
      '\r\n',
    );
    return {
      clientToken,
      id: b64(h2(clientToken)),
      relayToken: bytesOf(relayToken),
      difficulty: Number(difficulty),
    };
  }

  async verify(handshake) {
    const relayKey = textOf(await this.post('/verify_session', [handshake.id, b64(solve(handshake))]));
    return { ...handshake, relayKey: bytesOf(relayKey) };
  }

  /** Makes the lines of `/prove`, and adopts the session that they would begin. */
  proofLines(
    { id, clientToken, relayToken, relayKey },
    { field = 'ctext', inner = nonceAt(), outer = nonceAt(), signature = undefined } = {},
  ) {
    const own = keyPair();
    this.session = { relayKey, ...own };
    const signed = box(
      signature ?? h2(own.publicKey, relayToken, clientToken),
      inner,
      relayKey,
      this.identity.secretKey,
    );
    const proof = JSON.stringify({
      pub_key: b64(this.identity.publicKey),
      nonce: b64(inner),
      [field]: b64(signed),
    });
    return [id, b64(own.publicKey), b64(outer), b64(box(Buffer.from(proof), outer, relayKey, own.secretKey))];
  }

  /** Gives the number of waiting messages. */
  async login() {
    const handshake = await this.verify(await this.start());
    this.difficulty = handshake.difficulty;
    return Number(textOf(await this.post('/prove', this.proofLines(handshake))));
  }

  /** `command` is an object, or text to be sent as it is. */
  lines(command, { nonce = nonceAt(), chunk = undefined } = {}) {
    const json = Buffer.from(typeof command === 'string' ? command : JSON.stringify(command));
    const sealed = box(json, nonce, this.session.relayKey, this.session.secretKey);
    return [this.hpk, b64(nonce), b64(sealed), ...(chunk ? [b64(chunk)] : [])];
  }

  send(command, options = {}) {
    return this.post('/command', this.lines(command, options));
  }

  open(nonce, ctext) {
    const plain = Buffer.alloc(bytesOf(ctext).length - 16);
    const { relayKey, secretKey } = this.session;
    if (!sodium.crypto_box_open_easy(plain, bytesOf(ctext), bytesOf(nonce), relayKey, secretKey)) {
      throw new Error('The reply does not open.');
    }
    return JSON.parse(plain.toString());
  }

  /** Gives a plain reply as text and a sealed one opened. Throws the status and reason of a refusal. */
  async call(cmd, fields = {}, options = {}) {
    const [first, ctext, chunk] = textOf(await this.send({ cmd, ...fields }, options)).split('\r\n');
    if (ctext === undefined) return first;
    return chunk === undefined
      ? this.open(first, ctext)
      : { ...this.open(first, ctext), chunk: bytesOf(chunk) };
  }

  upload({ hpk }, ctext, nonce = someId()) {
    return this.call('upload', { to: hpk, payload: { ctext, nonce } });
  }

  async downloadTexts(fields = {}) {
    return (await this.call('download', fields)).map(({ data }) => data);
  }

  startFile({ hpk }, size, nonce = someId()) {
    return this.call('startFileUpload', { to: hpk, file_size: size, metadata: { ctext: 'bWV0YQ==', nonce } });
  }

  sendChunk({ uploadID }, part, chunk, last = false) {
    return this.call(
      'uploadFileChunk',
      { uploadID, part, nonce: `nonce ${part}`, last_chunk: last },
      { chunk },
    );
  }
}
