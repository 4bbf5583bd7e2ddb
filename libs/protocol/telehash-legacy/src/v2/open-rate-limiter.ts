import { LRUCache } from 'lru-cache';
import { type DhtAddress, hostOf } from '../dht/address.js';

/** The part of a second's allowance that one host may use. */
const SHARE_PER_HOST = 1 / 5;
/** After a second that ran out, this part is kept for hosts that were refused, ask again, and have had nothing lately. */
const RETRY_SHARE = 1 / 2;
const LATELY_SECONDS = 10;
const MAX_REMEMBERED_HOSTS = 16_384;

interface HostHistory {
  refusedAt: number;
  admittedAt: number;
  /** In the second of `admittedAt`. */
  admitted: number;
}

/** Bounds RSA work by counting handshakes in each second. A real node asks again, which a random forged address does not. */
export class OpenRateLimiter {
  readonly #hosts = new LRUCache<string, HostHistory>({
    maxSize: MAX_REMEMBERED_HOSTS,
    sizeCalculation: () => 1,
  });
  #second = 0;
  #total = 0;
  /** Of the total, those that were not such a retry. */
  #ordinary = 0;
  #ranOutAt = -Infinity;
  #isCrowded = false;

  constructor(private readonly perSecond: number) {}

  admits(from: DhtAddress, nowMs: number): boolean {
    const second = Math.floor(nowMs / 1000);
    if (second !== this.#second) this.#begin(second);
    const host = hostOf(from);
    const history = this.#hosts.get(host) ?? { refusedAt: -Infinity, admittedAt: -Infinity, admitted: 0 };
    this.#hosts.set(host, history);
    const admitted = history.admittedAt === second ? history.admitted : 0;
    if (admitted >= this.perSecond * SHARE_PER_HOST) return false;

    const isRetry =
      second - history.refusedAt <= LATELY_SECONDS && second - history.admittedAt > LATELY_SECONDS;
    const keptForRetries = this.#isCrowded ? this.perSecond * RETRY_SHARE : 0;
    if (this.#total >= this.perSecond || (!isRetry && this.#ordinary >= this.perSecond - keptForRetries)) {
      history.refusedAt = second;
      this.#ranOutAt = second;
      return false;
    }
    this.#total++;
    if (!isRetry) this.#ordinary++;
    history.admittedAt = second;
    history.admitted = admitted + 1;
    return true;
  }

  #begin(second: number): void {
    this.#isCrowded = second - this.#ranOutAt <= 1;
    this.#second = second;
    this.#total = 0;
    this.#ordinary = 0;
  }
}
