// A 3a endpoint with no timers, so that it sends only what a scenario asks for and answers what a router asks.
import { BoxClient } from '@waystation/mesh';
import {
  type Carrier,
  Channels,
  type Exchange,
  type Keys,
  type Packet,
  Self,
  type Token,
  encodePacket,
  generateIdentity,
} from '@waystation/telehash';
import type { UdpLane } from './lane.js';

function newExchangeWith(routerKeys: Keys): [hashname: string, Exchange] {
  const self = new Self(generateIdentity(['3a']));
  const remote = self.remoteFor(routerKeys);
  const exchange = remote && self.exchange(remote);
  if (!exchange) throw new RangeError('the router has no usable 3a key');
  return [self.hashname, exchange];
}

export class TelehashDevice implements Carrier {
  readonly boxes = new BoxClient(() => this.channels);
  readonly channels: Channels;
  readonly hashname: string;
  readonly #exchange: Exchange;
  #pathRequest = 0;

  constructor(
    readonly lane: UdpLane,
    private readonly routerKeys: Keys,
  ) {
    [this.hashname, this.#exchange] = newExchangeWith(routerKeys);
    this.channels = new Channels(this.#exchange.odd, this);
    lane.listeners.set(this.#exchange.token, (packet) => this.#receive(packet));
  }

  /** Resolves once the router has answered on a channel, which shows that both sides hold the same keys. */
  async link(): Promise<void> {
    await this.handshake();
    await this.ping();
  }

  /** Resolves once the router has echoed a higher `at`. */
  handshake(): Promise<void> {
    const exchange = this.#exchange;
    this.lane.onHandshake = (message) => {
      const outcome = exchange.receiveHandshake(message, Date.now());
      if (outcome?.fresh && outcome.answer) this.lane.send(exchange.handshake());
      if (outcome?.fresh) this.lane.arrived('handshake');
    };
    exchange.advance();
    this.lane.send(exchange.handshake());
    return this.lane.expect('handshake');
  }

  ping(): Promise<void> {
    this.#pathRequest = this.channels.takeId();
    this.transmit(encodePacket({ c: this.#pathRequest, type: 'path', paths: [] }));
    return this.lane.expect('path answer');
  }

  /** Has the router bridge from `sender` to this device, and gives the token that leads here. */
  async bridgeFrom(sender: TelehashDevice): Promise<Token> {
    // A router reads only the token of a handshake that it passes on, so any will do.
    const [, exchange] = newExchangeWith(this.routerKeys);
    exchange.advance();
    this.channels.notify({ type: 'peer', peer: sender.hashname }, exchange.handshake());
    await sender.lane.expect('connect');
    return exchange.token;
  }

  /** Stops listening, so that the generator need not keep the link that the router keeps. */
  abandon(): void {
    this.lane.listeners.delete(this.#exchange.token);
  }

  transmit(inner: Buffer): void {
    const packet = this.#exchange.encrypt(inner);
    if (packet) this.lane.send(packet);
  }

  nowMs(): number {
    return Date.now();
  }

  #receive(wire: Buffer): void {
    const packet = this.#exchange.decrypt(wire);
    if (!packet) return;
    if (packet.json.c === this.#pathRequest) this.lane.arrived('path answer');
    else if (this.channels.receive(packet) === 'open') this.#opened(packet);
  }

  #opened({ json: { c, type } }: Packet): void {
    if (type === 'path') this.transmit(encodePacket({ c, path: {} }));
    else if (type === 'connect') this.lane.arrived('connect');
  }
}
