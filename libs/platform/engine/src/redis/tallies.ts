import type { Name } from '@waystation/crypto';
import type { Amounts, Tallies } from '../tallies.js';
import type { RedisContext } from './context.js';
import { tallyKey } from './layout.js';
import { defineScript } from './script.js';

const ADD = defineScript(
  'allow-oom',
  `for i = 1, #ARGV, 2 do redis.call('HINCRBY', KEYS[1], ARGV[i], ARGV[i + 1]) end
local now, parts = tonumber(redis.call('TIME')[1]), redis.call('HGETALL', KEYS[1])
local sum, last = 0, 0
for i = 1, #parts, 2 do
  local lapsesAt, amount = tonumber(parts[i]), tonumber(parts[i + 1])
  if lapsesAt <= now or amount == 0 then
    redis.call('HDEL', KEYS[1], parts[i])
  else
    sum, last = sum + math.max(0, amount), math.max(last, lapsesAt)
  end
end
if #ARGV > 0 and last > 0 then redis.call('EXPIREAT', KEYS[1], last) end
return sum`,
);

export class RedisTallies implements Tallies {
  constructor(private readonly context: RedisContext) {}

  async add(tally: Name, amounts: Amounts): Promise<number> {
    const { redis } = this.context;
    const keys = [tallyKey(tally)] as const;
    return (await (amounts.size === 0
      ? redis.run(ADD, keys, [])
      : redis.runOnce(ADD, keys, [...amounts].flat()))) as number;
  }
}
