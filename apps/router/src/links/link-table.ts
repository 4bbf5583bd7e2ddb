import { Inject, Injectable } from '@nestjs/common';
import type { Name } from '@waystation/crypto';
import { FairPool, addressGroup } from '@waystation/net';
import { SETTINGS } from '@waystation/settings';
import { type Token, monotonicMs } from '@waystation/telehash';
import type { RouterSettings } from '../settings.js';
import type { RouterLink } from './router-link.js';

/** The most pending links. Handshakes are cheap to make, so they have their own limit and never push out live links. */
const MAX_PENDING = 20_000;

/** A link that has missed two keepalives also makes room for its own address, or for an equal. */
const STALE_AFTER_MS = 60_000;

const keyOf = ({ endpoint, remoteToken }: Pick<RouterLink, 'endpoint' | 'remoteToken'>) =>
  endpoint + remoteToken;

/** This router's links, by each of the things that name one. */
@Injectable()
export class RouterLinkTable {
  readonly #byToken = new Map<Token, RouterLink>();
  readonly #byRemoteToken = new Map<Token, RouterLink>();
  readonly #live = new Map<Name, RouterLink>();
  /** On 1a, anyone on the path can send another's token under their own name, so both are the key. */
  readonly #pending = new Map<string, RouterLink>();

  /** The places of live links, each charged to the address that it linked from. */
  readonly pool: FairPool<RouterLink>;
  /** The places of pending links. A new one always gets in, at the cost of the heaviest address. */
  readonly pendingPool = new FairPool<RouterLink>({
    limit: MAX_PENDING,
    staleAfterMs: 0,
    idleMs: ({ heardAtMs }) => Math.max(0, monotonicMs() - heardAtMs),
    evict: (link) => this.remove(link),
  });
  /** Ends a link that has made room for another. */
  onDisplaced: (link: RouterLink) => void = (link) => this.remove(link);

  constructor(@Inject(SETTINGS) { telehashMaxLinks }: RouterSettings) {
    this.pool = new FairPool({
      limit: telehashMaxLinks,
      staleAfterMs: STALE_AFTER_MS,
      idleMs: ({ heardAtMs }) => monotonicMs() - heardAtMs,
      evict: (link) => this.onDisplaced(link),
    });
  }

  /** Whether this endpoint could link from this address. It displaces nothing, since the address may be forged. */
  hasRoomFor(endpoint: Name, ip: string): boolean {
    return this.#live.has(endpoint) || this.pool.hasRoomFor(addressGroup(ip));
  }

  /** Finds a place for a link whose address is proved: its endpoint's old one, a free one, or another's. */
  takePlace(link: RouterLink, ip: string): boolean {
    const old = this.#live.get(link.endpoint);
    if (old) this.pool.release(old);
    return this.pool.take(link, addressGroup(ip));
  }

  get liveCount(): number {
    return this.#live.size;
  }

  all(): Iterable<RouterLink> {
    return this.#byToken.values();
  }

  withToken(token: Token): RouterLink | undefined {
    return this.#byToken.get(token);
  }

  /** The live link with this token, or else a pending one. */
  withRemoteToken(token: Token): RouterLink | undefined {
    return this.#byRemoteToken.get(token);
  }

  withEndpoint(endpoint: Name, remoteToken: Token): RouterLink | undefined {
    const live = this.#live.get(endpoint);
    return live?.remoteToken === remoteToken ? live : this.#pending.get(keyOf({ endpoint, remoteToken }));
  }

  liveTo(endpoint: Name): RouterLink | undefined {
    return this.#live.get(endpoint);
  }

  /** False if another pending link had to make room. */
  addPending(link: RouterLink, ip: string): boolean {
    const hadRoom = this.#pending.size < MAX_PENDING;
    this.pendingPool.take(link, addressGroup(ip));
    this.#byToken.set(link.exchange.token, link);
    if (!this.#byRemoteToken.has(link.remoteToken)) this.#byRemoteToken.set(link.remoteToken, link);
    this.#pending.set(keyOf(link), link);
    return hadRoom;
  }

  /** Makes this the endpoint's one link, in place of any other, which it gives. */
  promote(link: RouterLink): RouterLink | undefined {
    const old = this.#live.get(link.endpoint);
    if (old) {
      // Its bridges are the endpoint's, and still count against its limit.
      link.bridgeList = old.bridgeList;
      this.remove(old);
    }
    this.#pending.delete(keyOf(link));
    this.pendingPool.release(link);
    this.#byRemoteToken.set(link.remoteToken, link);
    this.#live.set(link.endpoint, link);
    return old;
  }

  remove(link: RouterLink): void {
    if (link.closed) return;
    link.closed = true;
    this.pool.release(link);
    this.pendingPool.release(link);
    this.#byToken.delete(link.exchange.token);
    if (this.#byRemoteToken.get(link.remoteToken) === link) this.#byRemoteToken.delete(link.remoteToken);
    if (this.#live.get(link.endpoint) === link) this.#live.delete(link.endpoint);
    else this.#pending.delete(keyOf(link));
    link.channels.closeAll('closed');
  }
}
