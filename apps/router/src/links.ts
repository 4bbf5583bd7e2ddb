import type { Name } from '@waystation/crypto';
import type { Token } from '@waystation/telehash';
import type { Link } from './link.js';

/** Handshakes are cheap to make, so pending links have a limit of their own and never push out live ones. */
const MAX_PENDING = 20_000;

/** This router's links, by each of the things that name one. */
export class Links {
  readonly #byToken = new Map<Token, Link>();
  readonly #byRemoteToken = new Map<Token, Link>();
  readonly #live = new Map<Name, Link>();
  /** Oldest first. */
  readonly #pending = new Set<Link>();

  get liveCount(): number {
    return this.#live.size;
  }

  all(): Iterable<Link> {
    return this.#byToken.values();
  }

  withToken(token: Token): Link | undefined {
    return this.#byToken.get(token);
  }

  withRemoteToken(token: Token): Link | undefined {
    return this.#byRemoteToken.get(token);
  }

  liveTo(endpoint: Name): Link | undefined {
    return this.#live.get(endpoint);
  }

  /** False if the oldest pending link had to make room. */
  addPending(link: Link): boolean {
    this.#byToken.set(link.exchange.token, link);
    this.#byRemoteToken.set(link.remoteToken, link);
    this.#pending.add(link);
    if (this.#pending.size <= MAX_PENDING) return true;
    const [oldest = link] = this.#pending;
    this.remove(oldest);
    return false;
  }

  /** Makes this the endpoint's one link, in place of any other, which it gives. */
  promote(link: Link): Link | undefined {
    const old = this.#live.get(link.endpoint);
    if (old) {
      // Its bridges are the endpoint's, and still count against its limit.
      link.routes = old.routes;
      this.remove(old);
    }
    this.#pending.delete(link);
    this.#live.set(link.endpoint, link);
    return old;
  }

  remove(link: Link): void {
    if (link.closed) return;
    link.closed = true;
    this.#byToken.delete(link.exchange.token);
    this.#byRemoteToken.delete(link.remoteToken);
    if (!this.#pending.delete(link)) this.#live.delete(link.endpoint);
    link.channels.closeAll('closed');
  }
}
