// Which router holds each link that uses this gateway. That is also the list of links to take over when a router
// goes, and it costs the store nothing: a link whose gateway has gone too cannot be reached anyway.
import type { Name } from '@waystation/crypto';
import type { ReplicaId } from '@waystation/engine';
import type { Token } from '@waystation/telehash';
import type { ROUTER, RoleReplicas } from '@waystation/telehash-cluster';
import { LRUCache } from 'lru-cache';

export const TAKEOVER_TICK_MS = 100;
/** The most links that are pinned. Beyond it, a keepalive still finds its router, by way of another. */
const MAX_PINS = 200_000;
const TAKEOVERS_PER_TICK = 1000;
/** The pause after each round of requests, any of which may be lost. Then it is left to keepalives. */
const PAUSES_MS = [1500, 3000, 6000, 12_000, 24_000];

interface Pin {
  readonly router: ReplicaId;
  readonly endpoint: Name;
}

export class RouterPins {
  readonly #pins = new LRUCache<Token, Pin>({ max: MAX_PINS });
  #orphans: Token[] = [];
  #round = PAUSES_MS.length;
  #roundAtMs = 0;

  constructor(private readonly routers: RoleReplicas<typeof ROUTER>) {}

  set(token: Token, pin: Pin): void {
    this.#pins.set(token, pin);
  }

  /** Every handshake of one exchange goes to one router, whichever gateway it comes through. */
  routerFor(token: Token): ReplicaId | undefined {
    const pin = this.#pins.get(token);
    return pin && !this.#isOrphan(pin) ? pin.router : this.routers.pick(token);
  }

  routersChanged(): void {
    this.#round = 0;
    this.#roundAtMs = 0;
  }

  /** Asks the routers that are left to take over the links of any that has gone. */
  tick(nowMs: number): void {
    if (this.routers.members.length === 0) return;
    if (this.#orphans.length === 0) this.#startRound(nowMs);
    else this.#roundAtMs += TAKEOVER_TICK_MS;
    for (const token of this.#orphans.splice(-TAKEOVERS_PER_TICK)) {
      const pin = this.#pins.peek(token);
      const successor = this.routers.pick(token);
      if (!pin || !successor || !this.#isOrphan(pin)) continue;
      this.routers.send(successor, 'takeOver', { endpoint: pin.endpoint, token, from: pin.router });
    }
  }

  #startRound(nowMs: number): void {
    const pauseMs = PAUSES_MS[this.#round];
    if (pauseMs === undefined || nowMs < this.#roundAtMs) return;
    this.#pins.forEach((pin, token) => {
      if (this.#isOrphan(pin)) this.#orphans.push(token);
    });
    this.#round = this.#orphans.length > 0 ? this.#round + 1 : PAUSES_MS.length;
    this.#roundAtMs = nowMs + pauseMs;
    // The latest to be heard are the likeliest to be there, and are taken from the end.
    this.#orphans.reverse();
  }

  #isOrphan({ router }: Pin): boolean {
    return !this.routers.members.includes(router);
  }
}
