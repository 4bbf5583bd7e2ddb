import type { ReplicaId } from '../bus.js';
import { RosterView } from '../roster-view.js';
import type { Roster } from '../roster.js';
import type { RedisContext } from './context.js';
import { ROSTER_KEY } from './layout.js';
import { RedisClock } from './redis-clock.js';
import { defineScript } from './script.js';

const BEAT_INTERVAL_MS = 750;
/** How long a beat keeps a replica on the roster. Long enough to ride out a pause for garbage collection, short enough to replace a dead router soon. */
const MEMBERSHIP_MS = 3500;

/** The roster is a hash from replica to "expiry role role...". Replies: whether we were in it, the time, then the live part. */
const BEAT = defineScript(
  'allow-oom',
  `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local added = redis.call('HSET', KEYS[1], ARGV[1], string.format('%d %s', now + ${MEMBERSHIP_MS}, ARGV[2]))
redis.call('PEXPIRE', KEYS[1], ${MEMBERSHIP_MS})
local reply, all = {1 - added, now}, redis.call('HGETALL', KEYS[1])
for i = 1, #all, 2 do
  local expiry, roles = all[i + 1]:match('^(%d+) (.*)')
  if tonumber(expiry) > now + ${MEMBERSHIP_MS} then
    -- The clock was put back, which must not keep a dead replica here.
    redis.call('HSET', KEYS[1], all[i], string.format('%d %s', now + ${MEMBERSHIP_MS}, roles))
  end
  if tonumber(expiry) > now then reply[#reply + 1] = all[i] .. ' ' .. roles else redis.call('HDEL', KEYS[1], all[i]) end
end
return reply`,
);

export class RedisRoster extends RosterView implements Roster {
  /** That of the node which holds the roster, and so the same for every replica. */
  readonly clock = new RedisClock();
  readonly #roles = new Set<string>();
  readonly #beats: NodeJS.Timeout;
  #lastBeatAt = 0;
  /** After an outage the others need time to report in, and until then nobody is taken for dead. */
  #graceUntil = 0;

  constructor(
    private readonly context: RedisContext,
    private readonly self: ReplicaId,
  ) {
    super();
    this.#beats = setInterval(() => void this.beat(), BEAT_INTERVAL_MS);
  }

  join(role: string): Promise<void> {
    this.#roles.add(role);
    return this.beat();
  }

  leave(role: string): Promise<void> {
    this.#roles.delete(role);
    return this.beat();
  }

  /** Never rejects: the next beat makes up for one that failed. */
  async beat(): Promise<void> {
    try {
      const askedAtMs = performance.now();
      const reply = await this.context.redis
        .runOnce(BEAT, [ROSTER_KEY], [this.self, [...this.#roles].join(' ')])
        .catch(() => undefined);
      if (!reply) return;
      const [remembered, timeMs, ...lines] = reply as [number, number, ...Buffer[]];
      this.clock.correct(timeMs, askedAtMs);
      this.#adopt(remembered, lines);
    } catch (error) {
      this.context.observer.failed(error);
    }
  }

  async stop(): Promise<void> {
    clearInterval(this.#beats);
    await this.context.redis.runOnce(BEAT, [ROSTER_KEY], [this.self, '']).catch(() => undefined);
  }

  #adopt(remembered: number, lines: Buffer[]): void {
    const now = performance.now();
    const interrupted = remembered === 0 || now - this.#lastBeatAt > 2 * BEAT_INTERVAL_MS;
    if (interrupted && this.#lastBeatAt > 0) this.#graceUntil = now + MEMBERSHIP_MS;
    this.#lastBeatAt = now;

    const reported = new Map<ReplicaId, string[]>();
    for (const line of lines) {
      const [replica = '', ...roles] = line.toString().split(' ').filter(Boolean);
      reported.set(replica, roles);
    }
    for (const role of new Set([...this.view.keys(), ...[...reported.values()].flat()])) {
      const serving = [...reported].filter(([, roles]) => roles.includes(role)).map(([replica]) => replica);
      const notYetReported =
        now < this.#graceUntil ? this.members(role).filter((replica) => !reported.has(replica)) : [];
      this.update(role, [...serving, ...notYetReported]);
    }
  }
}
