import type { Name } from '@waystation/crypto';
import { type Amounts, COLUMN_UNIT, TALLY_COLUMNS, type Tallies } from '../tallies.js';
import type { RedisContext } from './context.js';
import { FENCE } from './fence.js';
import { TALLY_PATTERN, nameInKey, tallyKeys } from './layout.js';
import { scanKeys } from './scan.js';
import { defineScript } from './script.js';

const ADD = defineScript(
  'allow-oom',
  `${FENCE}
local UNIT, sums = ${COLUMN_UNIT}, {${Array(TALLY_COLUMNS).fill(0).join()}}
for i = 1, #ARGV, 2 do redis.call('HINCRBY', KEYS[tonumber(ARGV[i]) < UNIT and 1 or 2], ARGV[i], ARGV[i + 1]) end
local now = tonumber(redis.call('TIME')[1])
for _, key in ipairs(KEYS) do
  local parts, last = redis.call('HGETALL', key), 0
  for i = 1, #parts, 2 do
    local column, lapsesAt, amount = math.floor(parts[i] / UNIT) + 1, parts[i] % UNIT, tonumber(parts[i + 1])
    if lapsesAt <= now or amount == 0 then
      redis.call('HDEL', key, parts[i])
    else
      sums[column], last = (sums[column] or 0) + math.max(0, amount), math.max(last, lapsesAt)
    end
  end
  if #ARGV > 0 and last > 0 then redis.call('EXPIREAT', key, last) end
end
return sums`,
);

/** Replies: part, amount, part, amount... */
const PARTS = defineScript(
  'allow-oom',
  `local reply = {}
for _, key in ipairs(KEYS) do
  for _, text in ipairs(redis.call('HGETALL', key)) do reply[#reply + 1] = tonumber(text) end
end
return reply`,
);

export class RedisTallies implements Tallies {
  constructor(private readonly context: RedisContext) {}

  async add(tally: Name, amounts: Amounts): Promise<number[]> {
    const { redis } = this.context;
    const keys = tallyKeys(tally);
    return (await (amounts.size === 0
      ? redis.run(ADD, keys, [])
      : redis.runOnce(ADD, keys, [...amounts].flat()))) as number[];
  }

  async parts(tally: Name): Promise<Amounts> {
    const reply = (await this.context.redis.run(PARTS, tallyKeys(tally), [])) as number[];
    const parts = new Map<number, number>();
    for (let i = 0; i < reply.length; i += 2) parts.set(reply[i] ?? 0, reply[i + 1] ?? 0);
    return parts;
  }

  async *scan(): AsyncIterable<Name[]> {
    for await (const keys of scanKeys(this.context.redis, TALLY_PATTERN)) yield keys.map(nameInKey);
  }
}
