import type { Redis } from 'ioredis';

/** How long a write waits for replicas. It leaves time for a second try within the deadline. */
const WAIT_MS = 900;
/** The replicas are counted again after each such part of the wait, since one may have left. */
const WAIT_STEP_MS = 150;
const COUNT_INTERVAL_MS = 250;
/** How long writes settle for the minimum after a replica has stalled, so that it holds them up only once. */
const STALL_GRACE_MS = 5000;

/**
 * Confirms that one connection's writes have reached a primary's replicas. A failover may promote any of
 * them, so it waits for all that are online, and settles for the minimum only if one does not keep up.
 */
export class Replication {
  /** Set while a WAIT is owed. */
  pending: Promise<void> | undefined;
  #online = 0;
  #countedAt = -Infinity;
  #countedOn: unknown;
  #minimumOnlyUntil = 0;

  constructor(
    private readonly node: Redis,
    private readonly minimum: number,
  ) {}

  confirm(): Promise<void> {
    this.pending = this.#wait().finally(() => (this.pending = undefined));
    return this.pending;
  }

  async #wait(): Promise<void> {
    const now = performance.now();
    const { stream } = this.node;
    // A new connection may be to another primary, which has other replicas.
    if (this.#countedOn !== stream) await this.#count();
    else if (now - this.#countedAt > COUNT_INTERVAL_MS) void this.#count();
    for (let waitedMs = WAIT_STEP_MS; ; waitedMs += WAIT_STEP_MS) {
      // WAIT on another connection would confirm none of these writes.
      if (stream !== this.node.stream) throw new Error('the connection was lost');
      const wanted = now < this.#minimumOnlyUntil ? this.minimum : Math.max(this.minimum, this.#online);
      const confirmed = await this.node.wait(wanted, WAIT_STEP_MS);
      if (confirmed >= wanted) return;
      if (waitedMs >= WAIT_MS) return this.#settleFor(confirmed);
      await this.#count();
    }
  }

  #settleFor(confirmed: number): void {
    if (confirmed < this.minimum) throw new Error(`fewer than ${this.minimum} replicas have the write`);
    this.#minimumOnlyUntil = performance.now() + STALL_GRACE_MS;
  }

  async #count(): Promise<void> {
    this.#countedAt = performance.now();
    this.#countedOn = this.node.stream;
    await this.node.role().then(
      ([, , replicas]) => (this.#online = Array.isArray(replicas) ? replicas.length : 0),
      () => undefined, // Where ROLE is forbidden, the minimum stands.
    );
  }
}
