// Steady Zax, push and box traffic, and its history. Each stream numbers its messages, and sends none twice.
// A client stays with one relay until a request fails, and then goes to the other.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { boxIdOf, decodeKeys, generateIdentity } from '@waystation/telehash';
import pTimeout from 'p-timeout';
import WebSocket from 'ws';
import { onCleanup } from '../../../support/cleanup';
import { eventually } from '../../../support/wait';
import { Endpoint } from '../../../telehash/endpoint';
import { pathOf } from '../../../telehash/support';
import { RawClient, post } from '../../../zax/raw-client';
import { PATIENCE_MS } from '../topologies';

const ANSWER_LIMIT_MS = 3000;
const PAUSE_MS = 150;

class ZaxUser extends RawClient {
  constructor(
    readonly documents,
    public at,
  ) {
    super([]);
  }

  get url() {
    return this.documents[this.at % 2].zax.url;
  }

  post(path, body) {
    return post(this.url + path, body, { signal: AbortSignal.timeout(ANSWER_LIMIT_MS) });
  }

  async attempt(act) {
    try {
      if (!this.isLoggedIn) await this.login();
      this.isLoggedIn = true;
      return await act();
    } catch (error) {
      if (error.message === '401') this.isLoggedIn = false;
      else this.at++;
      throw error;
    }
  }

  async readAll() {
    const texts = [];
    for (let after = 0; ;) {
      const { messages, cursor } = await eventually(
        () => this.attempt(() => this.call('fetch', { after })),
        PATIENCE_MS,
      );
      if (messages.length === 0) return texts;
      texts.push(...messages.map(({ data }) => data));
      after = cursor;
    }
  }
}

class BoxUser {
  identity = generateIdentity(['3a']);

  constructor(
    readonly documents,
    public at,
  ) {
    this.hashname = this.#newEndpoint().hashname;
    onCleanup(() => this.endpoint?.close());
  }

  async attempt(act) {
    try {
      if (!this.endpoint) {
        this.endpoint = this.#newEndpoint();
        await this.endpoint.dial(
          pathOf(this.documents[this.at % 2].telehash, 'udp4'),
          AbortSignal.timeout(ANSWER_LIMIT_MS),
        );
      }
      return await pTimeout(act(this.endpoint.boxes), { milliseconds: ANSWER_LIMIT_MS });
    } catch (error) {
      this.endpoint.close();
      this.endpoint = undefined;
      this.at++;
      throw error;
    }
  }

  async read(sender) {
    const box = boxIdOf(sender.hashname, this.hashname).toString('hex');
    const { messages } = await eventually(() => this.attempt((boxes) => boxes.read(box)), PATIENCE_MS);
    return messages.map(String);
  }

  #newEndpoint() {
    return new Endpoint({ identity: this.identity, routerKeys: decodeKeys(this.documents[0].telehash.keys) });
  }
}

export class Traffic {
  /** Each has a `name`, the times at which it was `served`, its `acknowledged` numbers with their times, and a way to `read` what arrived. */
  streams = [];
  /** Messages that were missing from their box just after they had been acknowledged. */
  cleared = [];
  #loops = [];
  #isRunning = true;

  static async start(documents, { boxes = true } = {}) {
    const traffic = new Traffic();
    onCleanup(() => traffic.stop());
    for (let i = 0; i < 4; i++) traffic.#sendZax(documents, i);
    for (let i = 0; i < (boxes ? 2 : 0); i++) {
      traffic.#sendToBox(documents, i);
      traffic.#clearAndSend(documents, i);
    }
    await traffic.flowing();
    return traffic;
  }

  /** Resolves once every stream has been served twice more, so once in full from now on. */
  flowing(limitMs = PATIENCE_MS) {
    const before = this.streams.map(({ served }) => served.length);
    const stuck = () => this.streams.filter(({ served }, i) => served.length < before[i] + 2);
    return eventually(
      () => expect(stuck().map(({ name, error }) => `${name}: ${error}`)).toEqual([]) ?? true,
      limitMs,
    );
  }

  /** The longest that any stream has gone unserved since then. */
  longestGapMs(sinceMs) {
    const gapsOf = ({ served }) => {
      const times = [sinceMs, ...served.filter((time) => time > sinceMs), performance.now()];
      return times.slice(1).map((time, i) => time - times[i]);
    };
    return Math.max(...this.streams.flatMap(gapsOf));
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  /** Repeats `step` with the next number. One that resolves has been acknowledged. */
  #stream(name, step, more = {}) {
    const stream = { name, served: [], acknowledged: new Map(), ...more };
    this.streams.push(stream);
    const loop = async () => {
      for (let number = 0; this.#isRunning; number++) {
        try {
          await step(number, stream);
          stream.served.push(performance.now());
          stream.acknowledged.set(number, performance.now());
        } catch (error) {
          stream.error = error.message;
        }
        await sleep(PAUSE_MS);
      }
    };
    this.#loops.push(loop());
    return stream;
  }

  #sendZax(documents, i) {
    const [sender, recipient] = [new ZaxUser(documents, i), new ZaxUser(documents, i + 1)];
    // The longer texts go to Redis in a transaction.
    const send = (number) =>
      sender.attempt(() => sender.upload(recipient, String(number).padEnd(number % 10 ? 0 : 9000)));
    const stream = this.#stream(`Zax ${i}`, send, {
      read: () => recipient.readAll(),
      keepsFailuresInOrder: true,
    });
    if (i < 2) this.#follow(recipient, stream);
  }

  /** Counts as served with each pushed message. A new subscription may start over, so repeats are left out. */
  #follow(recipient, { name, acknowledged }) {
    const pushed = new Set();
    let after = 0;
    const listen = async (_, stream) => {
      const socket = new WebSocket(`${recipient.url.replace('http', 'ws')}/push`, {
        handshakeTimeout: ANSWER_LIMIT_MS,
      }).on('error', () => {});
      const silence = setTimeout(() => socket.terminate(), ANSWER_LIMIT_MS);
      const ending = setInterval(
        () =>
          this.#isRunning ||
          ([...acknowledged.keys()].every((number) => pushed.has(number)) && socket.terminate()),
        100,
      );
      socket.on('open', () => socket.send(recipient.lines({ cmd: 'subscribe', after }).join('\r\n')));
      socket.on('message', (frame) => {
        const { messages, cursor } = recipient.open(...String(frame).split('\r\n'));
        after = cursor;
        for (const { data } of messages) pushed.add(Number(data));
        if (messages.length === 0) return;
        stream.served.push(performance.now());
        silence.refresh();
      });
      const [code] = await once(socket, 'close').finally(
        () => (clearTimeout(silence), clearInterval(ending)),
      );
      throw new Error(code === 4401 ? '401' : `closed with ${code}`);
    };
    const stream = this.#stream(`push of ${name}`, (...args) => recipient.attempt(() => listen(...args)), {
      read: async () => [...pushed],
    });
    // The last upload may be acknowledged after the socket has ended.
    Object.defineProperty(stream, 'acknowledged', { get: () => new Map([...acknowledged].slice(0, -1)) });
  }

  #sendToBox(documents, i) {
    const [sender, recipient] = [new BoxUser(documents, i), new BoxUser(documents, i + 1)];
    const send = (number) =>
      sender.attempt((boxes) => boxes.send(recipient.hashname, Buffer.from(String(number))));
    this.#stream(`box ${i}`, send, { read: () => recipient.read(sender) });
  }

  /** A clear that ran late would take the message that came after it. */
  #clearAndSend(documents, i) {
    const [sender, recipient] = [new BoxUser(documents, i), new BoxUser(documents, i)];
    let last;
    this.#stream(`cleared box ${i}`, async (number, { served }) => {
      if (last !== undefined) {
        const box = boxIdOf(sender.hashname, recipient.hashname).toString('hex');
        const { messages } = await recipient.attempt((boxes) => boxes.read(box));
        served.push(performance.now());
        if (!messages.map(String).includes(last)) this.cleared.push(`cleared box ${i} lost ${last}`);
      }
      last = undefined;
      await sender.attempt((boxes) => boxes.retract(recipient.hashname));
      await sender.attempt((boxes) => boxes.send(recipient.hashname, Buffer.from(String(number))));
      last = String(number);
    });
  }
}
