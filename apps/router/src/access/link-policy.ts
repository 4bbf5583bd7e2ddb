// Who may link: whoever the access lists allow, and on a relay that takes JWTs, whoever else presents a good one.
// A JWT is a message of its own, with the token and `at` of a link handshake, and either may come first.
import type { Access } from '@waystation/access';
import {
  type Greeting,
  HANDSHAKE_TIMEOUT_MS,
  type Self,
  type Token,
  senderTokenOf,
} from '@waystation/telehash';
import { LRUCache } from 'lru-cache';
import type { RouterDropCounter } from '../drops.js';
import type { RouterLink } from '../links/router-link.js';
import type { RouterSettings } from '../settings.js';
import { jwtExpiryMs, parseJwtKeys } from './jwt-keys.js';

/** The most JWTs and handshakes that wait for their other half. */
const MAX_WAITING = 10_000;
/** Time for an endpoint that is taken over to present its JWT again, even if the first copy is lost. */
const TAKEOVER_GRACE_MS = 60_000;

/** Gives the time at which the JWT expires, if it lets that hashname link. */
type JwtCheck = (jwt: string, presenter: string) => Promise<number | undefined>;

type UnpairedMessage = { readonly message: Buffer } | { readonly retry: () => Promise<void> };

export class LinkPolicy {
  readonly #waiting = new LRUCache<Token, UnpairedMessage>({
    maxSize: MAX_WAITING,
    sizeCalculation: () => 1,
    ttl: HANDSHAKE_TIMEOUT_MS,
  });

  constructor(
    private readonly self: Self,
    private readonly access: Pick<Access, 'verdictOn'>,
    private readonly drops: RouterDropCounter,
    private readonly checkJwt?: JwtCheck,
  ) {}

  get takesJwts(): boolean {
    return this.checkJwt !== undefined;
  }

  /** False while the lists are still to be read. */
  admits(hashname: string, jwtUntilMs: number): boolean {
    const verdict = this.access.verdictOn(hashname);
    return verdict === 'allowed' || (verdict === 'unlisted' && Date.now() < jwtUntilMs);
  }

  /** True if no JWT could let it in. */
  isBarred(hashname: string): boolean {
    const verdict = this.access.verdictOn(hashname);
    return verdict === 'denied' || (verdict === 'unlisted' && !this.takesJwts);
  }

  needsJwt(hashname: string): boolean {
    return this.takesJwts && this.access.verdictOn(hashname) === 'unlisted';
  }

  /** The router that has gone took with it the expiry of the JWT. */
  graceUntilMs(hashname: string): number {
    return this.needsJwt(hashname) ? Date.now() + TAKEOVER_GRACE_MS : 0;
  }

  /** The expiry of the good JWT that goes with a greeting. If none has come, `retry` is called when one may have. */
  async jwtFor(
    { remote, sender, at }: Greeting,
    token: Token,
    retry: () => Promise<void>,
  ): Promise<number | undefined> {
    const waiting = this.#waiting.get(token);
    const shown =
      waiting && 'message' in waiting
        ? this.self.exchange(remote)?.readJwt(waiting.message, sender)
        : undefined;
    if (shown?.at === at) {
      this.#waiting.delete(token);
      return this.#check(shown.jwt, remote.hashname);
    }
    this.#waiting.set(token, { retry });
    this.drops.count('no_jwt');
    return undefined;
  }

  /** Takes a message that is no link handshake, and so may be a JWT. */
  async offer(message: Buffer, link: RouterLink | undefined): Promise<void> {
    const shown = link?.exchange.readJwt(message);
    if (link && shown) {
      if (shown.at < link.exchange.at) return;
      const untilMs = await this.#check(shown.jwt, link.hashname);
      if (untilMs) link.jwtUntilMs = untilMs;
      return;
    }
    if (link?.address) return this.drops.count('forged_handshake');
    const token = senderTokenOf(message);
    const waiting = this.#waiting.get(token);
    this.#waiting.set(token, { message });
    if (waiting && 'retry' in waiting) await waiting.retry();
  }

  async #check(jwt: string, presenter: string): Promise<number | undefined> {
    const untilMs = await this.checkJwt?.(jwt, presenter);
    if (!untilMs) this.drops.count('bad_jwt');
    return untilMs;
  }
}

export function createLinkPolicy(
  { telehashJwtKeys, telehashJwtIssuer: issuer }: RouterSettings,
  self: Self,
  access: Access,
  drops: RouterDropCounter,
): LinkPolicy {
  if (!telehashJwtKeys) return new LinkPolicy(self, access, drops);
  const keys = access.watch('--telehash-jwt-keys', telehashJwtKeys, parseJwtKeys);
  const checkJwt: JwtCheck = (jwt, presenter) =>
    jwtExpiryMs(jwt, keys.value, { relay: self.hashname, issuer, presenter });
  return new LinkPolicy(self, access, drops, checkJwt);
}
