import type { Redis } from 'ioredis';
import type { RedisAddress } from './address.js';
import { denialIn } from './causes.js';
import { askBriefly } from './client.js';
import { IDENTITY_KEY } from './layout.js';

/** What requests need and no probe uses, by how many arguments each takes. */
const COMMANDS_BY_ARGUMENTS = [
  ['time'],
  ['get', 'del', 'exists', 'zcard'],
  ['evalsha', 'hget', 'hmget', 'hdel', 'hexists', 'zrem', 'zscore', 'pexpire', 'pexpireat'],
  ['getrange', 'hset', 'hincrby', 'zadd', 'zcount', 'zrange', 'zrangebylex', 'zrangebyscore'],
];

/**
 * Rejects if the ACL forbids a command that only a request would otherwise meet. Redis checks a command as it joins
 * a transaction, and this one is never run.
 */
export async function checkAcl(address: RedisAddress, primary: Redis): Promise<void> {
  const { stream, options } = primary;
  const node =
    address.kind === 'sentinel'
      ? { host: stream.remoteAddress ?? '', port: stream.remotePort ?? 0 }
      : { host: options.host ?? '', port: options.port ?? 0 };
  await askBriefly(address, node, async (client) => {
    await client.call('multi');
    const queued = COMMANDS_BY_ARGUMENTS.flatMap((names, count) =>
      names.map((name) => client.call(name, ...Array<string>(count).fill(IDENTITY_KEY)).catch(throwIfDenied)),
    );
    await Promise.all(queued);
  }).catch(throwIfDenied);
}

/** Any other error, such as a redirection, says nothing about the ACL. */
function throwIfDenied(error: unknown): void {
  if (error instanceof Error && denialIn(error)) throw error;
}
