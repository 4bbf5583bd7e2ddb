// Handshakes on their way in: finds the link that each belongs to, and asks the app about strangers.
import {
  type Exchange,
  type Self,
  type Token,
  decodeJwtHandshake,
  decodePacket,
  decodeUriHandshake,
  senderTokenOf,
} from '@waystation/telehash';
import { LRUCache } from 'lru-cache';
import type { Invitations } from './invitations.js';
import type { LinkDriver } from './link-driver.js';
import type { Route } from './route.js';

/** Strangers that may wait for the app's answer, or have sent part of a handshake. */
const MAX_STRANGERS = 256;
const COMPANION_TTL_MS = 30_000;

export interface LinkRequest {
  readonly hashname: string;
  /** The token that it presents. Its signature has not been checked. */
  readonly jwt?: string;
  /** The URI by which it says that it found us. */
  readonly uri?: string;
}

export interface DoormanHost {
  readonly self: Self;
  readonly invitations: Invitations;
  find(hashname: string): LinkDriver | undefined;
  /** Gives the new link, if the stranger may have one. It never rejects. */
  admit(request: LinkRequest): Promise<LinkDriver | undefined>;
  guard(act: () => void): void;
}

export class Doorman {
  /** The `jwt` and `uri` messages, which come ahead of their `link` and cannot be verified without it. */
  readonly #companions = new LRUCache<Token, Buffer[]>({ max: MAX_STRANGERS, ttl: COMPANION_TTL_MS });
  readonly #plainUris = new LRUCache<string, string>({ max: MAX_STRANGERS, ttl: COMPANION_TTL_MS });
  readonly #asking = new Set<string>();

  constructor(private readonly host: DoormanHost) {}

  /** `from` is the sender's hashname, when a router has vouched for it. */
  message(message: Buffer, route: Route, from?: string): void {
    const token = senderTokenOf(message);
    const greeting = this.host.self.open(message);
    if (!greeting) {
      const earlier = this.#companions.get(token)?.slice(-1) ?? [];
      return void this.#companions.set(token, [...earlier, Buffer.from(message)]);
    }
    const { remote, sender } = greeting;
    if (from !== undefined && from !== remote.hashname) return;
    const known = this.host.find(remote.hashname);
    if (known?.exchange) {
      known.receive(message, route);
      const { uri } = this.#claims(token, known.exchange);
      return uri === undefined ? undefined : this.#named(known, uri);
    }
    const exchange = this.host.self.exchange(remote);
    if (!exchange?.read(message, sender)) return;
    const request = { hashname: remote.hashname, ...this.#claims(token, exchange) };
    this.#enter(request, (driver) => {
      if (driver.key(remote, exchange)) driver.receive(message, route);
      if (request.uri !== undefined) this.#named(driver, request.uri);
    });
  }

  /** A handshake in the clear, from an endpoint that knows only our hashname or our URI. */
  introduction(attached: Buffer, bridge: Route, from: string): void {
    const uri = decodeUriHandshake(attached);
    if (uri) return void this.#plainUris.set(from, uri);
    const packet = decodePacket(attached);
    const remote = packet && this.host.self.openIntroduction(packet);
    if (remote?.hashname !== from) return;
    const request = { hashname: from, uri: this.#plainUris.get(from) };
    this.#enter(request, (driver) => {
      if (!driver.key(remote)) return;
      driver.uri = this.host.invitations.proofFor(request.uri) ?? driver.uri;
      driver.routes.offer(bridge);
      driver.search();
    });
  }

  #named(driver: LinkDriver, uri: string): void {
    for (const found of this.host.invitations.answeredBy(driver.hashname, uri)) found(driver);
  }

  #claims(token: Token, exchange: Exchange): Omit<LinkRequest, 'hashname'> {
    let jwt: string | undefined, uri: string | undefined;
    for (const message of this.#companions.get(token) ?? []) {
      const inner = exchange.read(message);
      jwt = (inner && decodeJwtHandshake(inner)?.jwt) ?? jwt;
      uri = (inner && decodeUriHandshake(inner)) ?? uri;
    }
    return { jwt, uri };
  }

  #enter(request: LinkRequest, proceed: (driver: LinkDriver) => void): void {
    const { hashname } = request;
    const known = this.host.find(hashname);
    if (known) return proceed(known);
    if (this.#asking.has(hashname) || this.#asking.size >= MAX_STRANGERS) return;
    this.#asking.add(hashname);
    void this.host.admit(request).then((driver) => {
      this.#asking.delete(hashname);
      if (driver) this.host.guard(() => proceed(driver));
    });
  }
}
