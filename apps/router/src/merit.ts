import { RateLimiter } from '@waystation/net';
import { senderTokenOf } from '@waystation/telehash';
import { type Frame, type ROUTER, sameAddress } from '@waystation/telehash-cluster';
import { LRUCache } from 'lru-cache';
import { MIN_EFFORT } from './backlog.js';
import type { Links } from './links.js';

/** Anyone on the path can copy a token and forge an address. */
const KNOWN_RATE = { perSecond: 1, burst: 8 };
const MAX_SPENT_PER_EFFORT = 50_000;

/** Judges a handshake's place in the backlog, without a public-key operation. */
export class Merit {
  readonly #known = new RateLimiter(KNOWN_RATE);
  /** By effort, so that cheap proofs cannot push out the memory of dear ones. */
  readonly #spent: LRUCache<string, true>[] = [];

  constructor(private readonly links: Links) {}

  of({ packet, from, effort, proof }: Frame<typeof ROUTER, 'handshake'>): 'known' | number {
    const earned = effort >= MIN_EFFORT && this.#spend(effort, proof) ? effort : 0;
    const token = senderTokenOf(packet);
    const link = this.links.withRemoteToken(token);
    const proved = link?.address ?? link?.inheritedAddress;
    return proved && sameAddress(proved, from) && this.#known.take(token) === 0 ? 'known' : earned;
  }

  #spend(effort: number, proof: Buffer): boolean {
    const options = { maxSize: MAX_SPENT_PER_EFFORT, sizeCalculation: () => 1 };
    const spent = (this.#spent[effort] ??= new LRUCache<string, true>(options));
    const key = proof.toString('latin1');
    if (spent.get(key)) return false;
    spent.set(key, true);
    return true;
  }
}
