import { EventEmitter, once } from 'node:events';
import { type Pipe, dial } from '@waystation/mesh';
import { type Identity, type Keys, Link, type Path, Self, cloak, encodePacket } from '@waystation/telehash';
import { dialSocketIo } from './socket-io.js';

const TICK_MS = 100;
const RESEND_MS = 500;

/** A link to the relay that, unlike an app's, shows and takes raw packets. */
export class Probe extends EventEmitter<{ up: []; packet: [Buffer]; connect: [Buffer] }> {
  readonly hashname: string;
  readonly link: Link;
  #pipe: Pipe | undefined;

  constructor(identity: Identity, routerKeys: Keys) {
    super();
    const self = new Self(identity);
    const remote = self.remoteFor(routerKeys);
    const exchange = remote && self.exchange(remote);
    if (!exchange) throw new Error('the relay has no usable key');
    this.hashname = self.hashname;
    this.link = new Link(exchange, {
      send: (packet) => this.send(packet),
      nowMs: Date.now,
      changed: (up) => up && this.emit('up'),
      opened: ({ json, body }) => {
        if (json.type === 'path') this.link.transmit(encodePacket({ c: json.c }));
        if (json.type === 'connect') this.emit('connect', body);
      },
    });
  }

  /** Resolves once the router has answered on a channel. The link lasts until `signal` aborts. */
  async open(path: Path, signal: AbortSignal): Promise<void> {
    const packet = (bytes: Buffer): void => {
      this.emit('packet', bytes);
      this.link.receive(bytes);
    };
    const listener = { packet, lost: () => undefined };
    const dialling =
      path.type === 'http'
        ? dialSocketIo(path.url, listener, signal)
        : dial(path as Parameters<typeof dial>[0], listener, signal);
    const pipe = (this.#pipe = await dialling);
    const ticks = setInterval(() => this.link.tick(), TICK_MS);
    signal.addEventListener('abort', () => {
      clearInterval(ticks);
      this.#pipe = undefined;
      pipe.close();
    });
    this.link.sync();
    await once(this, 'up', { signal });
    await repeatUntil(signal, (done) =>
      this.link.channels.openUnreliable({ type: 'path', paths: [] }, { packet: done }),
    );
  }

  send(packet: Buffer): void {
    this.#pipe?.send(this.#pipe.wantsCloak ? cloak(packet) : packet);
  }
}

/** For what may be lost on the way. */
export function repeatUntil(signal: AbortSignal, attempt: (done: () => void) => unknown): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearInterval(resends);
      resolve();
    };
    const resends = setInterval(() => attempt(done), RESEND_MS);
    signal.addEventListener('abort', () => clearInterval(resends));
    attempt(done);
  });
}
