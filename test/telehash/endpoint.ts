import { EventEmitter, once } from 'node:events';
import { BoxClient, type DialledPath, type Pipe, describePath, dial } from '@waystation/mesh';
import {
  BOX_ID_BYTES,
  type Channels,
  EffortMeter,
  HANDSHAKE_TIMEOUT_MS,
  type Identity,
  type Json,
  type Keys,
  Link,
  type Packet,
  Self,
  cloak,
  encodeJwt,
  encodePacket,
  isJson,
  split,
} from '@waystation/telehash';

const TICK_MS = 100;

export interface EndpointOptions {
  readonly identity: Identity;
  readonly routerKeys: Keys;
  /** For a private router that asks for one. */
  readonly jwt?: string;
}

interface EndpointEvents {
  up: [];
  down: [];
  /** The ids, in hex, of boxes that hold mail. */
  boxes: [ids: string[]];
  /** The router offers a URI, by which others can reach us without our hashname. */
  uri: [uri: string];
  /** The router relays a packet from another endpoint. */
  connect: [hashname: string, attached: Buffer];
}

/** An endpoint for tests: one link, to a router, on the one path that it is given. Add listeners, then `dial`. */
export class Endpoint extends EventEmitter<EndpointEvents> {
  readonly hashname: string;
  readonly boxes = new BoxClient(() => this.channels);
  readonly #link: Link;
  readonly #meter: EffortMeter;
  #path: Json | undefined;
  #pipe: Pipe | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dialling: AbortController | undefined;

  constructor({ identity, routerKeys, jwt }: EndpointOptions) {
    super();
    const self = new Self(identity);
    const remote = self.remoteFor(routerKeys);
    const exchange = remote && self.exchange(remote);
    if (!exchange) throw new RangeError('The router has no usable key of a cipher set that we have.');
    this.hashname = self.hashname;
    this.#meter = new EffortMeter(exchange.remote.hashname);
    this.#link = new Link(exchange, {
      send: (packet, effort) => this.#send(packet, effort),
      nowMs: Date.now,
      opened: (open) => this.#opened(open),
      changed: (up) => this.emit(up ? 'up' : 'down'),
    });
    if (jwt !== undefined) this.presentJwt(jwt);
  }

  get channels(): Channels {
    return this.#link.channels;
  }

  /** Resolves once the link is up. Dialling again moves the link to a new socket. */
  async dial(path: DialledPath, signal = AbortSignal.timeout(HANDSHAKE_TIMEOUT_MS)): Promise<void> {
    this.#disconnect();
    const dialling = new AbortController();
    this.#dialling = dialling;
    const stop = () => {
      if (this.#dialling !== dialling) return;
      this.close();
      this.emit('down');
    };
    signal.throwIfAborted();
    signal.addEventListener('abort', stop);
    try {
      const listener = {
        packet: (packet: Buffer) => this.#link.receive(packet),
        lost: stop,
      };
      this.#pipe = await dial(path, listener, dialling.signal);
      this.#path = { ...path, ca: undefined };
      this.#timer = setInterval(() => this.#link.tick(), TICK_MS);
      this.#link.sync();
      if (!this.#link.up) await once(this, 'up', { signal: dialling.signal });
      // A channel packet shows the router that its handshake reached this address.
      this.channels.notify({ type: 'path', paths: [] });
    } catch (cause) {
      throw new Error(`Could not link with the router at ${describePath(path)}.`, {
        cause,
      });
    } finally {
      signal.removeEventListener('abort', stop);
    }
  }

  /** Presents this JWT from now on. Call it before the last one expires, and the link stays up. */
  presentJwt(jwt: string): void {
    this.#link.jwt = encodeJwt(jwt);
    if (this.#pipe) this.#link.sync();
  }

  /** Asks the router what address it sees. The request is sent once, and rejects after ten seconds. */
  async observedPath(): Promise<Json> {
    const { path } = await this.#askPath({});
    return isJson(path) ? path : {};
  }

  /** Asks the router for a new URI, by which others can reach us without our hashname. Sent once, as above. */
  async requestUri(): Promise<string> {
    const { uri } = await this.#askPath({ uri: true });
    if (typeof uri !== 'string') throw new Error('The router issues no URIs.');
    return uri;
  }

  close(): void {
    this.#disconnect();
    this.channels.closeAll('closed');
  }

  #askPath(request: Json): Promise<Json> {
    return new Promise((resolve, reject) => {
      const channel = this.channels.openUnreliable(
        { type: 'path', paths: [], ...request },
        {
          packet({ json }) {
            resolve(json);
            channel.close();
          },
          closed: (error = 'ended') => reject(new Error(`The path channel closed: ${error}.`)),
        },
      );
    });
  }

  #send(packet: Buffer, effort?: number): void {
    const pipe = this.#pipe;
    // Effort needs a cloak, which a stock router ignores on a connection, so there both copies go.
    if (pipe && !pipe.wantsCloak) pipe.send(packet);
    else if (!effort) pipe?.send(cloak(packet));
    if (!pipe || !effort) return;
    void this.#meter.cloak(packet, effort, Date.now(), this.#dialling?.signal).then((wire) => {
      if (wire && pipe === this.#pipe) pipe.send(wire);
    });
  }

  #disconnect(): void {
    clearInterval(this.#timer);
    this.#dialling?.abort();
    this.#pipe?.close();
    this.#pipe = undefined;
    this.#dialling = undefined;
  }

  #opened(open: Packet): void {
    const { c, type, peer, uri } = open.json;
    if (type === 'path' && typeof uri === 'string') this.emit('uri', uri);
    if (type === 'path') this.#link.transmit(encodePacket({ c, path: this.#path }));
    else if (type === 'connect' && typeof peer === 'string') this.emit('connect', peer, open.body);
    else if (type === 'boxes') this.channels.acceptUnreliable(open, { packet: this.#announce }).receive(open);
    else this.channels.refuse(open, 'unknown type');
  }

  readonly #announce = ({ body }: Packet): void => {
    const ids = split(body, BOX_ID_BYTES).filter((id) => id.length === BOX_ID_BYTES);
    this.emit(
      'boxes',
      ids.map((id) => id.toString('hex')),
    );
  };
}
