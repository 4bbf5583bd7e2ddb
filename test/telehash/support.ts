import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import {
  Link,
  Self,
  cloak,
  decloakInPlace,
  decodeKeys,
  encodePacket,
  generateIdentity,
  senderTokenOf,
  tokenBytes,
} from '@waystation/telehash';
import pTimeout from 'p-timeout';
import { onCleanup } from '../support/cleanup';
import { eventually, eventuallyPasses } from '../support/wait';
import { Endpoint } from './endpoint';

export const pathOf = (router, type) => router.paths.find((path) => path.type === type);

/** Waits until each of these processes has found the roles that it depends on. */
export async function untilConnected(relays) {
  for (const relay of relays) {
    await eventually(async () => (await (await relay.readiness()).json()).status === 'ready');
  }
}

export const drops = (relay, role, reason) => relay.metric('drops_total', { role, reason });

/** Resolves once `reason` has been counted again, which shows that the relay has dealt with what `act` sent. */
export async function expectDrop(relay, role, reason, act) {
  const before = await drops(relay, role, reason);
  await act();
  await eventually(async () => (await drops(relay, role, reason)) > before);
}

/** One of our own endpoints, linked. `announced` has the box ids of each `boxes` packet. */
export async function linked(router, { identity = generateIdentity(['3a']), type = 'udp4' } = {}) {
  const endpoint = new Endpoint({ identity, routerKeys: decodeKeys(router.keys) });
  onCleanup(() => endpoint.close());
  const announced = [];
  endpoint.on('boxes', (ids) => announced.push(ids));
  await endpoint.dial(pathOf(router, type));
  return Object.assign(endpoint, { announced });
}

/** A UDP socket that keeps all that it sends to one gateway and gets from it. */
export class Tap {
  sent = [];
  received = [];
  onPacket;

  static async open(router, localAddress = '127.0.0.1') {
    const tap = new Tap(pathOf(router, 'udp4'));
    await once(tap.socket.bind(0, localAddress), 'listening');
    return tap;
  }

  constructor(readonly path) {
    this.socket = createSocket('udp4', (wire) => {
      this.received.push(Buffer.from(wire));
      this.onPacket?.(decloakInPlace(wire));
    });
    onCleanup(() => this.socket.close());
  }

  send(wire) {
    this.sent.push(wire);
    this.socket.send(wire, this.path.port, this.path.ip);
  }

  got(packet) {
    return this.received.some((wire) => decloakInPlace(Buffer.from(wire)).equals(packet));
  }
}

/** An endpoint with no timer, which sends only what a test tells it to and answers path requests. */
export class BareEndpoint {
  connects = [];
  answersPaths = true;
  tap;

  static async link(router, identity, localAddress) {
    const endpoint = new BareEndpoint(router, identity);
    await endpoint.useNewSocket(router, localAddress);
    endpoint.link.sync();
    await eventually(() => endpoint.link.up);
    await endpoint.roundTrip();
    return endpoint;
  }

  constructor(router, identity = generateIdentity(['3a'])) {
    const self = new Self(identity);
    this.hashname = self.hashname;
    this.exchange = self.exchange(self.remoteFor(decodeKeys(router.keys)));
    this.link = new Link(this.exchange, {
      send: (packet) => this.tap.send(cloak(packet)),
      nowMs: Date.now,
      changed() {},
      opened: ({ json, body }) => {
        if (json.type === 'connect') this.connects.push({ peer: json.peer, body });
        if (json.type === 'path' && this.answersPaths) this.link.transmit(encodePacket({ c: json.c }));
      },
    });
  }

  async useNewSocket(router, localAddress) {
    if (this.tap) this.tap.onPacket = undefined;
    this.tap = await Tap.open(router, localAddress);
    this.tap.onPacket = (packet) => this.link.receive(packet);
  }

  /** Sends one path request, and never settles if it or its answer is lost. */
  askPath() {
    return new Promise((resolve) => {
      this.link.channels.openUnreliable({ type: 'path' }, { packet: ({ json }) => resolve(json) });
    });
  }

  /** Resolves to the path that the router sees, once it has dealt with all that was sent before. */
  async roundTrip() {
    // The request is one datagram, which a link that is just being made again may drop.
    const answer = await eventually(() => pTimeout(this.askPath(), { milliseconds: 5000 }));
    return answer.path;
  }

  peer(hashname, attached) {
    this.link.channels.notify({ type: 'peer', peer: hashname }, attached);
  }
}

/** The relay cannot open what two endpoints say to each other, so any bytes will do. */
export const someHandshake = () => Buffer.concat([Buffer.of(0, 1, 0x3a), randomBytes(120)]);
export const packetFor = (handshake) =>
  encodePacket({}, Buffer.concat([tokenBytes(senderTokenOf(handshake)), randomBytes(60)]));

/** Has `owner` introduce itself to `other`, which bridges the token of the handshake that it gives. */
export async function introduce(owner, other) {
  const handshake = someHandshake();
  owner.peer(other.hashname, handshake);
  await eventuallyPasses(() =>
    expect(other.connects).toContainEqual({ peer: owner.hashname, body: handshake }),
  );
  return handshake;
}

export async function expectBridged(from, handshake, to) {
  const packet = packetFor(handshake);
  await eventually(() => {
    if (!to.tap.got(packet)) from.tap.send(cloak(packet));
    return to.tap.got(packet);
  });
}
