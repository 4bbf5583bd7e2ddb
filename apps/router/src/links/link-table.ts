import { Injectable } from '@nestjs/common';
import type { Name } from '@waystation/crypto';
import type { Token } from '@waystation/telehash';
import type { RouterLink } from './router-link.js';

/** The most pending links. Handshakes are cheap to make, so they have their own limit and never push out live links. */
const MAX_PENDING = 20_000;

const keyOf = ({ endpoint, remoteToken }: Pick<RouterLink, 'endpoint' | 'remoteToken'>) =>
  endpoint + remoteToken;

/** This router's links, by each of the things that name one. */
@Injectable()
export class RouterLinkTable {
  readonly #byToken = new Map<Token, RouterLink>();
  readonly #byRemoteToken = new Map<Token, RouterLink>();
  readonly #live = new Map<Name, RouterLink>();
  /** Oldest first. On 1a, anyone on the path can send another's token under their own name, so both are the key. */
  readonly #pending = new Map<string, RouterLink>();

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

  /** False if the oldest pending link had to make room. */
  addPending(link: RouterLink): boolean {
    this.#byToken.set(link.exchange.token, link);
    if (!this.#byRemoteToken.has(link.remoteToken)) this.#byRemoteToken.set(link.remoteToken, link);
    this.#pending.set(keyOf(link), link);
    if (this.#pending.size <= MAX_PENDING) return true;
    const [oldest = link] = this.#pending.values();
    this.remove(oldest);
    return false;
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
    this.#byRemoteToken.set(link.remoteToken, link);
    this.#live.set(link.endpoint, link);
    return old;
  }

  remove(link: RouterLink): void {
    if (link.closed) return;
    link.closed = true;
    this.#byToken.delete(link.exchange.token);
    if (this.#byRemoteToken.get(link.remoteToken) === link) this.#byRemoteToken.delete(link.remoteToken);
    if (this.#live.get(link.endpoint) === link) this.#live.delete(link.endpoint);
    else this.#pending.delete(keyOf(link));
    link.channels.closeAll('closed');
  }
}
