import type { Redis } from 'ioredis';
import type { EngineObserver } from '../observer.js';
import { addressOf, askBriefly } from './client.js';
import { RedisRefusedError } from './refused-error.js';

/** Each setting that could put mail on a disk or drop it, with its safe value. */
const STORAGE = [
  { name: 'save', safe: '', harm: 'writes snapshots to disk' },
  { name: 'appendonly', safe: 'no', harm: 'logs to disk' },
  { name: 'maxmemory-policy', safe: 'noeviction', harm: 'evicts keys' },
];
/** A failover swaps the parts, so every node needs both. */
const REPLICATION = [
  { name: 'repl-diskless-sync', safe: 'yes', harm: 'sends copies by way of its disk' },
  { name: 'repl-diskless-load', safe: 'swapdb', harm: 'receives copies by way of its disk' },
];
type RequiredSettings = typeof STORAGE;

const AUDIT_INTERVAL_MS = 10_000;

interface Finding {
  /** False where a node would not say. */
  readonly unsafe: boolean;
  readonly text: string;
}

export function checkVersion(version: string): void {
  if (Number.parseInt(version) < 7) {
    throw new RedisRefusedError(`Redis ${version} is too old: version 7 or later is needed.`);
  }
}

/** Checks that primaries and their replicas keep mail in memory, and go on doing so. */
export class SafetyAudit {
  #reported = new Set<string>();
  #auditedAt = performance.now();

  constructor(private readonly observer: EngineObserver) {}

  /** Throws if the primary or one of its replicas is unsafe. */
  async admit(primary: Redis): Promise<void> {
    const findings = await auditShard(primary);
    const harm = findings.find(({ unsafe }) => unsafe);
    if (harm) throw new RedisRefusedError(`${harm.text} Or pass --allow-unsafe-redis.`);
    this.#report(findings);
  }

  /** Only warns: to stop would not take back what is already there. */
  auditIfDue(primaries: Redis[]): void {
    if (performance.now() - this.#auditedAt < AUDIT_INTERVAL_MS) return;
    this.#auditedAt = performance.now();
    Promise.all(primaries.map(auditShard)).then(
      (shards) => {
        this.#report(shards.flat());
        this.#reported = new Set(shards.flat().map(({ text }) => text));
      },
      () => undefined, // A primary is unavailable, which the monitor reports.
    );
  }

  #report(findings: Finding[]): void {
    for (const { text } of findings) {
      if (!this.#reported.has(text)) this.observer.warn(text);
      this.#reported.add(text);
    }
  }
}

async function auditShard(primary: Redis): Promise<Finding[]> {
  const replicas = [...(await primary.info('replication')).matchAll(/^slave\d+:ip=(.+?),port=(\d+)/gm)];
  const settings = replicas.length > 0 ? [...STORAGE, ...REPLICATION] : STORAGE;
  const own = await auditNode(primary, 'Redis', settings);
  if (own) return [own];
  const findings = await Promise.all(
    replicas.map(([, host = '', port = '']) =>
      askBriefly(primary, { host, port: Number(port) }, (replica) =>
        auditNode(replica, `The Redis replica at ${addressOf(replica)}`, settings),
      ).catch(() => unknown(`The Redis replica at ${host}:${port} cannot be reached`, settings)),
    ),
  );
  return findings.filter((finding) => finding !== undefined);
}

async function auditNode(
  node: Redis,
  title: string,
  settings: RequiredSettings,
): Promise<Finding | undefined> {
  const pairs = (await node
    .call('config', 'get', ...settings.map(({ name }) => name))
    .catch((error: unknown) => {
      if (error instanceof Error && error.name === 'ReplyError') return [];
      throw error;
    })) as string[];
  const shown = settings.filter(({ name }) => pairs.includes(name));
  const wrong = shown.filter(({ name, safe }) => pairs[pairs.indexOf(name) + 1] !== safe);
  if (wrong.length === 0) {
    return shown.length < settings.length ? unknown(`${title} hides CONFIG`, settings) : undefined;
  }
  const harms = wrong.map(({ harm }) => harm).join(' and ');
  return { unsafe: true, text: `${title} ${harms}. In its configuration set: ${listOf(wrong)}.` };
}

function unknown(why: string, settings: RequiredSettings): Finding {
  return { unsafe: false, text: `${why}. Make sure yourself that it has: ${listOf(settings)}.` };
}

function listOf(settings: RequiredSettings): string {
  return settings.map(({ name, safe }) => `${name} ${safe || '""'}`).join(', ');
}
