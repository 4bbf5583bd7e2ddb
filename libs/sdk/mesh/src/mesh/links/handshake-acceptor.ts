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
import type { MeshRoute } from '../routes/route.js';
import type { Invitations } from './invitations.js';
import type { LinkDriver } from './link-driver.js';

/** How many unknown endpoints may wait for the app's answer, or have sent part of a handshake. */
const MAX_PENDING = 256;
/** How long a `jwt` or `uri` message waits for its `link` message. */
const CLAIM_TTL_MS = 30_000;

export interface LinkRequest {
  readonly hashname: string;
  /** The token that it presents. Its signature has not been checked. */
  readonly jwt?: string;
  /** The URI by which it says that it found us. */
  readonly uri?: string;
}

export interface HandshakeAcceptorHost {
  readonly self: Self;
  readonly invitations: Invitations;
  find(hashname: string): LinkDriver | undefined;
  /** Gives the new link, if the endpoint may have one. It never rejects. */
  admit(request: LinkRequest): Promise<LinkDriver | undefined>;
  guard(act: () => void): void;
}

/** Finds the link that each incoming handshake belongs to, and asks the app about unknown endpoints. */
export class HandshakeAcceptor {
  /** The `jwt` and `uri` messages, which come ahead of their `link` and cannot be verified without it. */
  readonly #claimMessages = new LRUCache<Token, Buffer[]>({ max: MAX_PENDING, ttl: CLAIM_TTL_MS });
  readonly #plainUris = new LRUCache<string, string>({ max: MAX_PENDING, ttl: CLAIM_TTL_MS });
  readonly #awaitingAccept = new Set<string>();

  constructor(private readonly host: HandshakeAcceptorHost) {}

  /** `from` is the sender's hashname, when a router has vouched for it. */
  message(message: Buffer, route: MeshRoute, from?: string): void {
    const token = senderTokenOf(message);
    const handshake = this.host.self.open(message);
    if (!handshake) {
      const earlier = this.#claimMessages.get(token)?.slice(-1) ?? [];
      this.#claimMessages.set(token, [...earlier, Buffer.from(message)]);
      return;
    }
    const { remote, sender } = handshake;
    if (from !== undefined && from !== remote.hashname) return;
    const known = this.host.find(remote.hashname);
    if (known?.exchange) {
      known.receive(message, route);
      const { uri } = this.#claims(token, known.exchange);
      if (uri !== undefined) this.#resolveInvitations(known, uri);
      return;
    }
    const exchange = this.host.self.exchange(remote);
    if (!exchange?.read(message, sender)) return;
    const request = { hashname: remote.hashname, ...this.#claims(token, exchange) };
    this.#whenAdmitted(request, (driver) => {
      if (driver.key(remote, exchange)) driver.receive(message, route);
      if (request.uri !== undefined) this.#resolveInvitations(driver, request.uri);
    });
  }

  /** A handshake in the clear, from an endpoint that knows only our hashname or our URI. */
  introduction(attached: Buffer, bridge: MeshRoute, from: string): void {
    const uri = decodeUriHandshake(attached);
    if (uri) {
      this.#plainUris.set(from, uri);
      return;
    }
    const packet = decodePacket(attached);
    const remote = packet && this.host.self.openIntroduction(packet);
    if (remote?.hashname !== from) return;
    const request = { hashname: from, uri: this.#plainUris.get(from) };
    this.#whenAdmitted(request, (driver) => {
      if (!driver.key(remote)) return;
      driver.uri = this.host.invitations.proofFor(request.uri) ?? driver.uri;
      driver.routes.offer(bridge);
      driver.search();
    });
  }

  #resolveInvitations(driver: LinkDriver, uri: string): void {
    for (const found of this.host.invitations.answeredBy(driver.hashname, uri)) found(driver);
  }

  #claims(token: Token, exchange: Exchange): Omit<LinkRequest, 'hashname'> {
    let jwt: string | undefined;
    let uri: string | undefined;
    for (const message of this.#claimMessages.get(token) ?? []) {
      const inner = exchange.read(message);
      jwt = (inner && decodeJwtHandshake(inner)?.jwt) ?? jwt;
      uri = (inner && decodeUriHandshake(inner)) ?? uri;
    }
    return { jwt, uri };
  }

  #whenAdmitted(request: LinkRequest, proceed: (driver: LinkDriver) => void): void {
    const { hashname } = request;
    const known = this.host.find(hashname);
    if (known) return proceed(known);
    if (this.#awaitingAccept.has(hashname) || this.#awaitingAccept.size >= MAX_PENDING) return;
    this.#awaitingAccept.add(hashname);
    void this.host.admit(request).then((driver) => {
      this.#awaitingAccept.delete(hashname);
      if (driver) this.host.guard(() => proceed(driver));
    });
  }
}
