// `peer` and `connect`: relays a packet from one endpoint to another, and sets up the bridge for their replies.
import type { Name } from '@waystation/crypto';
import { type Packet, type Token, detach, isHashname, isMessage, senderTokenOf } from '@waystation/telehash';
import type { Frame, ROUTER } from '@waystation/telehash-cluster';
import type { Link } from './link.js';
import type { RouterParts } from './parts.js';

/** Requests that may wait for the store at once. */
const MAX_REQUESTS_PER_LINK = 64;
const MAX_REQUESTS = 4096;
/** An endpoint may think itself linked just before its address is proved, and stock peers ask only once. */
const HOLD_MS = 3000;
const MAX_HELD_PER_ENDPOINT = 8;
const MAX_AWAITED_ENDPOINTS = 1024;

type Connect = Frame<typeof ROUTER, 'connect'>;

export class Introductions {
  readonly #held = new Map<Name, { readonly connects: Connect[]; readonly untilMs: number }>();
  #requests = 0;

  constructor(private readonly parts: RouterParts) {}

  /** Never answered, so that it tells nothing of who is linked. */
  async peer(link: Link, { json: { peer }, body }: Packet): Promise<void> {
    const { drops, registry } = this.parts;
    if (!isHashname(peer) || peer === link.hashname || body.length === 0)
      return drops.count('bad_peer_request');
    await this.#withStore(link, async () => {
      // The route has to be there before the far endpoint can use it.
      if (isMessage(body) && !(await this.#claim(link, senderTokenOf(body))))
        return drops.count('token_taken');
      const connect = { endpoint: registry.endpointOf(peer), sender: link.hashname, attached: body };
      if (!(await this.#relay(connect.endpoint, [connect]))) this.#hold(connect);
    });
  }

  /** For a `connect` that another router has passed on. */
  connect({ endpoint, sender, attached }: Connect): void {
    const link = this.parts.links.liveTo(endpoint);
    if (link) link.channels.notify({ type: 'connect', peer: sender }, attached);
    else this.parts.drops.count('peer_absent');
  }

  async renewRoute(link: Link, token: Token): Promise<void> {
    await this.#withStore(link, () => this.#writeRoute(link, token));
  }

  /** Delivers what was held for an endpoint that has just linked here. */
  linked({ endpoint }: Link): void {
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

  async #withStore(link: Link, work: () => Promise<unknown>): Promise<void> {
    const { drops } = this.parts;
    if (link.peerRequests >= MAX_REQUESTS_PER_LINK || this.#requests >= MAX_REQUESTS) {
      return drops.count('peer_backlog');
    }
    link.peerRequests++;
    this.#requests++;
    await work().catch(() => drops.count('store_unavailable'));
    link.peerRequests--;
    this.#requests--;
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

  #hold(connect: Connect): void {
    const held = this.#held.get(connect.endpoint);
    const full = held
      ? held.connects.length >= MAX_HELD_PER_ENDPOINT
      : this.#held.size >= MAX_AWAITED_ENDPOINTS;
    if (full) return this.parts.drops.count('peer_absent');
    const copy = { ...connect, attached: detach(connect.attached) };
    if (held) held.connects.push(copy);
    else this.#held.set(connect.endpoint, { connects: [copy], untilMs: Date.now() + HOLD_MS });
  }

  #release(endpoint: Name): Connect[] {
    const connects = this.#held.get(endpoint)?.connects.splice(0) ?? [];
    this.#held.delete(endpoint);
    return connects;
  }

  /** Keepalives between bridged endpoints come through here, and most need no write. */
  async #claim(link: Link, token: Token): Promise<boolean> {
    const leftMs = (link.routes?.get(token)?.expiresAtMs ?? 0) - Date.now();
    return leftMs > this.parts.limits.routeTtlMs / 2 || this.#writeRoute(link, token);
  }

  /** A token belongs to the first endpoint that claims it, until its route expires. */
  async #writeRoute(link: Link, token: Token): Promise<boolean> {
    const { registry, limits } = this.parts;
    const route = { endpoint: link.endpoint, router: undefined, expiresAtMs: Date.now() + limits.routeTtlMs };
    const written = await registry.routes.write(token, route, {
      ttlMs: limits.routeTtlMs,
      expected: link.routes?.get(token)?.stamp,
      mayReplace: ({ endpoint, router }) => endpoint === link.endpoint && !router,
    });
    link.routes?.delete(token);
    if (!written) return false;

    (link.routes ??= new Map()).set(token, { stamp: written.stamp, expiresAtMs: route.expiresAtMs });
    await this.#trim(link);
    return true;
  }

  async #trim({ routes }: Link): Promise<void> {
    const [oldest] = routes ?? [];
    if (!routes || !oldest || routes.size <= this.parts.limits.routesPerLink) return;
    const [token, { stamp }] = oldest;
    routes.delete(token);
    await this.parts.registry.routes.delete(token, stamp);
  }
}
