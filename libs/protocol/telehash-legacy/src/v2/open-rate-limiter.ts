/** The part of a second's allowance that one IP address may use. */
const SHARE_PER_IP = 1 / 5;

/** Bounds RSA work by counting handshakes in each second. */
export class OpenRateLimiter {
  #second = 0;
  #total = 0;
  readonly #byIp = new Map<string, number>();

  constructor(private readonly perSecond: number) {}

  admits(ip: string, nowMs: number): boolean {
    const second = Math.floor(nowMs / 1000);
    if (second !== this.#second) {
      this.#second = second;
      this.#total = 0;
      this.#byIp.clear();
    }
    const used = this.#byIp.get(ip) ?? 0;
    if (this.#total >= this.perSecond || used >= this.perSecond * SHARE_PER_IP) return false;
    this.#total++;
    this.#byIp.set(ip, used + 1);
    return true;
  }
}
