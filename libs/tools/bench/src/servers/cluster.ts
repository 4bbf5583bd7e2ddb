import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fetchWellKnown } from '@waystation/net/well-known';
import { OperatorError } from '@waystation/settings';
import type { Plan } from '../plan.js';
import { BIN, type Processes, type ServerProcess } from './processes.js';
import { RedisServer } from './redis-server.js';

const READY_TRIES = 600;
const READY_PAUSE_MS = 50;
const DEFAULT_CAPACITY_BYTES = 2 ** 30;

/** What the load is aimed at. Of a relay that was named, only the URLs are known. */
export interface Cluster {
  readonly urls: readonly string[];
  readonly servers: readonly ServerProcess[];
  readonly redis?: RedisServer | undefined;
}

export async function startCluster(plan: Plan, processes: Processes): Promise<Cluster> {
  const { scenario, shape, replicas } = plan;
  const redis = plan.redis ? await RedisServer.start(processes) : undefined;
  const ports = ['admin', 'zax', 'telehash', 'telehash-http'].flatMap((name) => [`--${name}-port`, '0']);
  const flags = [
    ...ports,
    ...['--data-dir', processes.folder, '--rate-limits', 'off', '--log-level', 'warn'],
    ...['--capacity', String(DEFAULT_CAPACITY_BYTES + shape.preload * (2 * shape.size + 1024))],
    ...(redis ? ['--redis', redis.url] : []),
    ...(scenario.relayFlags ?? []),
    ...plan.relayFlags,
  ];
  const nodeFlags = plan.profile ? ['--cpu-prof', `--cpu-prof-dir=${resolve(plan.profile)}`] : [];

  async function startRelay(roles: readonly string[], replica: number) {
    const name = roles.join('+') + (replicas > 1 ? ` ${replica + 1}` : '');
    const args = [...nodeFlags, BIN, 'up', '--roles', roles.join(), ...flags];
    const [server, adminUrl] = await processes.server(name, process.execPath, args, /^ +admin +(http\S+)\n/m);
    await untilReady(name, adminUrl);
    return { server, url: roles[0] === scenario.roles[0] ? await clientUrl(adminUrl) : undefined };
  }

  const groups = plan.separateRoles ? scenario.roles.map((role) => [role]) : [scenario.roles];
  const relays = await Promise.all(
    groups.flatMap((roles) => Array.from({ length: replicas }, (_, replica) => startRelay(roles, replica))),
  );
  return {
    urls: relays.flatMap(({ url }) => url ?? []),
    servers: [...relays.map(({ server }) => server), ...(redis ? [redis.server] : [])],
    redis,
  };
}

async function untilReady(name: string, adminUrl: string): Promise<void> {
  for (let tries = 0; tries < READY_TRIES; tries++) {
    if ((await fetch(`${adminUrl}/readyz`)).ok) return;
    await sleep(READY_PAUSE_MS);
  }
  throw new OperatorError(`${name} did not become ready.`);
}

async function clientUrl(adminUrl: string): Promise<string> {
  const document = (await fetchWellKnown(adminUrl)) as { zax?: { url: string } };
  return document.zax?.url ?? adminUrl;
}
