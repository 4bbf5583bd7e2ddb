// A write can wait in a socket, a paused Redis or a cut network long after its caller has given up and gone on.
// So a fenced script takes its deadline, by Redis's clock, as a last argument, and does nothing after that.
import { DEADLINE_MS } from './deadline.js';

/** A deadline that is further off than any can be shows that our reading of Redis's clock is ahead by this much. */
const CLOCK_TOLERANCE_MS = 250;

/** Sets `now` and `nowMicros` to Redis's time. A fence needs it first. */
export const READ_TIME = `local time = redis.call('TIME')
local nowMicros = time[1] * 1e6 + time[2]
local now = math.floor(nowMicros / 1000)`;

/** Takes the deadline from ARGV, and sets `late` to the error to reply with, if any. */
export const READ_FENCE = `local late
do
  local deadline = tonumber(table.remove(ARGV))
  if now > deadline or now < deadline - ${DEADLINE_MS + CLOCK_TOLERANCE_MS} then
    late = redis.error_reply(string.format('LATE %d', now))
  end
end`;

export const FENCE = `${READ_TIME}\n${READ_FENCE}\nif late then return late end`;

/** Redis's time, if the error is a fence's. */
export function timeInLateError(error: unknown): number | undefined {
  const time = error instanceof Error ? /^LATE (\d+)/.exec(error.message)?.[1] : undefined;
  return time === undefined ? undefined : Number(time);
}
