// `peer` and `connect`: relays a packet from one endpoint to another, and sets up the bridge for their replies.
import type { Name } from '@waystation/crypto';
import type { ReplicaId } from '@waystation/engine';
import { RateLimiter, SharedLimit } from '@waystation/net';
import {
  type Packet,
  type Token,
  detach,
  isHashname,
  isMessage,
  monotonicMs,
  senderTokenOf,
} from '@waystation/telehash';
import type { Frame, ROUTER } from '@waystation/telehash-cluster';
import type { RouterLink } from '../links/router-link.js';
import type { RouterParts } from '../router-parts.js';
import type { Bridges } from './bridges.js';
import type { Uris } from './uris.js';

/** Requests that may wait for the store at once. */
const MAX_REQUESTS_PER_LINK = 64;
const MAX_REQUESTS = 4096;
/** How long a `connect` waits for its endpoint. That may think itself linked just before its address is proved, and stock peers ask only once. */
const HOLD_MS = 3000;
/** For one endpoint: from one address, and in all. */
const MAX_HELD_PER_ENDPOINT = { fromAddress: 8, all: 16 };
const MAX_HELD_PER_SENDER = 16;
const MAX_HELD = 2048;
/** How long copies are kept for an endpoint that links anew: enough for it to prove its address. */
const RELINK_MS = 5000;

type Connect = Frame<typeof ROUTER, 'connect'>;

interface HeldSender {
  readonly hashname: string;
  readonly address: string;
}

export class Introductions {
  readonly requests: SharedLimit;
  readonly heldConnects: SharedLimit;
  readonly #held = new Map<
    Name,
    { readonly connects: Connect[]; readonly senders: HeldSender[]; readonly untilMs: number }
  >();
  readonly #heldBySender = new Map<string, number>();
  readonly #rate: RateLimiter;

  constructor(
    private readonly parts: RouterParts,
    private readonly bridges: Bridges,
    private readonly uris: Uris,
  ) {
    this.#rate = new RateLimiter(parts.limits.peerRate);
    this.requests = new SharedLimit(MAX_REQUESTS, parts.limits.hasShares);
    this.heldConnects = new SharedLimit(MAX_HELD, parts.limits.hasShares);
  }

  /** Never answered, so that it tells nothing of who is linked. */
  async peer(link: RouterLink, { json: { peer, uri }, body }: Packet): Promise<void> {
    const { drops, registry, policy } = this.parts;
    if (this.#rate.take(link.endpoint) > 0) return drops.count('peer_rate');
    const hashname = isHashname(peer) ? peer : undefined;
    if (hashname && policy.isBarred(hashname)) return drops.count('not_allowed');
    const endpoint = hashname ? registry.endpointOf(hashname) : this.uris.resolve(uri);
    if (!endpoint || endpoint === link.endpoint || body.length === 0) return drops.count('bad_peer_request');
    await this.#withStore(link, async () => {
      // The route has to be there before the far endpoint can use it.
      const claim = isMessage(body)
        ? await this.bridges.claim(link, senderTokenOf(body), hashname)
        : 'claimed';
      if (claim !== 'claimed') return drops.count(claim);
      const connect = { endpoint, sender: link.hashname, attached: body };
      if (!(await this.#relay(connect.endpoint, [connect]))) this.#hold(connect, link.addressGroup);
    });
  }

  /** For a `connect` that another router has passed on. */
  connect(connect: Connect): void {
    const link = this.parts.links.liveTo(connect.endpoint);
    // The sender's address is known only at its own router.
    if (!link) return this.#hold(connect, '');
    link.channels.notify({ type: 'connect', peer: connect.sender }, connect.attached);
    const copies = link.forSuccessor?.connects;
    if (copies && copies.length < MAX_HELD_PER_ENDPOINT.fromAddress) {
      copies.push({ ...connect, attached: detach(connect.attached) });
    }
  }

  /** The new handshake may be a replay, so the link goes on getting its `connect`s, and copies are kept. */
  relinking(endpoint: Name): void {
    const link = this.parts.links.liveTo(endpoint);
    if (link) {
      link.forSuccessor = { connects: link.forSuccessor?.connects ?? [], untilMs: monotonicMs() + RELINK_MS };
    }
  }

  replaced({ forSuccessor }: RouterLink, successorsRouter: ReplicaId): void {
    for (const connect of forSuccessor?.connects ?? []) {
      this.parts.routers.send(successorsRouter, 'connect', connect);
    }
  }

  async renewRoute(link: RouterLink, token: Token): Promise<void> {
    await this.#withStore(link, () => this.bridges.renew(link, token));
  }

  /** Delivers what was held for an endpoint that has just linked here. */
  linked({ endpoint }: RouterLink): void {
    for (const connect of this.#release(endpoint)) this.connect(connect);
  }

  /** Looks again for endpoints that may have linked at another router. */
  sweep(nowMs: number): void {
    for (const [endpoint, { connects, untilMs }] of this.#held) {
      if (nowMs < untilMs) {
        this.#relay(endpoint, connects).catch(() => this.parts.drops.count('store_unavailable'));
        if (connects.length > 0) continue;
      }
      this.#release(endpoint).forEach(() => this.parts.drops.count('peer_absent'));
    }
  }

  async #withStore(link: RouterLink, work: () => Promise<unknown>): Promise<void> {
    const { drops } = this.parts;
    const { addressGroup } = link;
    if (link.peerRequests >= MAX_REQUESTS_PER_LINK || !this.requests.take(addressGroup)) {
      return drops.count('peer_backlog');
    }
    link.peerRequests++;
    await work().catch(() => drops.count('store_unavailable'));
    link.peerRequests--;
    this.requests.release(addressGroup);
  }

  /** Empties `connects` if the endpoint is linked anywhere. */
  async #relay(endpoint: Name, connects: Connect[]): Promise<boolean> {
    const { links, registry, routers, replica } = this.parts;
    const router = links.liveTo(endpoint) ? undefined : (await registry.presences.get(endpoint))?.router;
    if (links.liveTo(endpoint)) {
      for (const connect of connects.splice(0)) this.connect(connect);
    } else if (router && router !== replica && routers.members.includes(router)) {
      for (const connect of connects.splice(0)) routers.send(router, 'connect', connect);
    }
    return connects.length === 0;
  }

  #hold(connect: Connect, address: string): void {
    const waiting = this.#held.get(connect.endpoint) ?? {
      connects: [],
      senders: [],
      untilMs: monotonicMs() + HOLD_MS,
    };
    const sendersCount = this.#heldBySender.get(connect.sender) ?? 0;
    const neighbours = waiting.senders.filter((sender) => sender.address === address);
    const isFull =
      waiting.senders.length >= MAX_HELD_PER_ENDPOINT.all ||
      neighbours.length >= MAX_HELD_PER_ENDPOINT.fromAddress ||
      sendersCount >= MAX_HELD_PER_SENDER;
    if (isFull || !this.heldConnects.take(address)) return this.parts.drops.count('peer_absent');
    waiting.connects.push({ ...connect, attached: detach(connect.attached) });
    waiting.senders.push({ hashname: connect.sender, address });
    this.#held.set(connect.endpoint, waiting);
    this.#heldBySender.set(connect.sender, sendersCount + 1);
  }

  #release(endpoint: Name): Connect[] {
    const held = this.#held.get(endpoint);
    this.#held.delete(endpoint);
    for (const { hashname: sender, address } of held?.senders ?? []) {
      this.heldConnects.release(address);
      const left = (this.#heldBySender.get(sender) ?? 0) - 1;
      if (left > 0) this.#heldBySender.set(sender, left);
      else this.#heldBySender.delete(sender);
    }
    return held?.connects.splice(0) ?? [];
  }
}
