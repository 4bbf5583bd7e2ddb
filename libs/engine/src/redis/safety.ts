import type { Redis } from 'ioredis';
import { RedisRefusedError } from './refusal.js';

/** Each setting that could put mail on a disk or drop it, with its safe value. */
const SAFE_SETTINGS = [
  { name: 'save', safe: '', harm: 'writes snapshots to disk' },
  { name: 'appendonly', safe: 'no', harm: 'logs to disk' },
  { name: 'maxmemory-policy', safe: 'noeviction', harm: 'evicts keys' },
];

export function checkVersion(version: string): void {
  if (Number.parseInt(version) < 7)
    throw new RedisRefusedError(`Redis ${version} is too old: version 7 or later is needed.`);
}

/** Throws if the node persists or evicts. False if it will not say. */
export async function checkMemoryOnly(node: Redis): Promise<boolean> {
  let reply: unknown;
  try {
    reply = await node.call('config', 'get', ...SAFE_SETTINGS.map(({ name }) => name));
  } catch (error) {
    if (error instanceof Error && error.name === 'ReplyError') return false;
    throw error;
  }
  const pairs = reply as string[];
  const unsafe = SAFE_SETTINGS.filter(
    ({ name, safe }) => pairs.includes(name) && pairs[pairs.indexOf(name) + 1] !== safe,
  );
  if (unsafe.length === 0) return SAFE_SETTINGS.every(({ name }) => pairs.includes(name));

  const harms = unsafe.map(({ harm }) => harm).join(' and ');
  const mends = unsafe.map(({ name, safe }) => `${name} ${safe || '""'}`).join(', ');
  throw new RedisRefusedError(
    `Redis ${harms}. In its configuration set: ${mends}. Or pass --allow-unsafe-redis.`,
  );
}
