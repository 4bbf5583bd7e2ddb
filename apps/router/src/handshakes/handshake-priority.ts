import { RateLimiter } from '@waystation/net';
import { senderTokenOf } from '@waystation/telehash';
import { type Frame, type ROUTER, sameAddress } from '@waystation/telehash-cluster';
import { LRUCache } from 'lru-cache';
import type { RouterLinkTable } from '../links/link-table.js';
import { MIN_EFFORT } from './handshake-queue.js';

/** How often a link's handshakes may skip the queue. Limited, since an observer can copy its token and address. */
const SKIP_QUEUE_RATE = { perSecond: 1, burst: 8 };
/** How many proofs of each effort are remembered, so that none counts twice. */
const MAX_SPENT_PER_EFFORT = 50_000;

/** Decides a handshake's place in the queue, without a public-key operation. */
export class HandshakePriority {
  readonly #known = new RateLimiter(SKIP_QUEUE_RATE);
  /** The proofs that were used. They are kept by effort, so that cheap ones cannot push out costly ones. */
  readonly #spent: LRUCache<string, true>[] = [];

  constructor(private readonly links: RouterLinkTable) {}

  classify({ packet, from, effort, proof }: Frame<typeof ROUTER, 'handshake'>): 'known' | number {
    const earned = effort >= MIN_EFFORT && this.#spend(effort, proof) ? effort : 0;
    const token = senderTokenOf(packet);
    const link = this.links.withRemoteToken(token);
    const proved = link?.address ?? link?.inheritedAddress;
    return proved && sameAddress(proved, from) && this.#known.take(token) === 0 ? 'known' : earned;
  }

  #spend(effort: number, proof: Buffer): boolean {
    const options = { maxSize: MAX_SPENT_PER_EFFORT, sizeCalculation: () => 1 };
    this.#spent[effort] ??= new LRUCache<string, true>(options);
    const spent = this.#spent[effort];
    const key = proof.toString('latin1');
    if (spent.get(key)) return false;
    spent.set(key, true);
    return true;
  }
}
