import type { Redis } from 'ioredis';
import type { EngineObserver } from '../observer.js';
import type { RedisAddress } from './address.js';
import { addressOf, askBriefly } from './client.js';
import { infoField } from './info.js';
import { RedisRefusedError } from './refused-error.js';

interface RequiredSetting {
  readonly name: string;
  readonly safe: string;
  readonly harm: string;
  /** Whether INFO gives away a wrong value, where CONFIG is hidden. */
  readonly showsIn?: (info: string) => boolean;
}

const DAY_SECONDS = 86_400;

function hasSavedLately(info: string): boolean {
  const ageSeconds =
    Number(infoField(info, 'server_time_usec')) / 1e6 - Number(infoField(info, 'rdb_last_save_time'));
  return Number(infoField(info, 'rdb_saves')) > 0 && ageSeconds < DAY_SECONDS;
}

/** Each setting that could put mail on a disk or drop it, with its safe value. */
const STORAGE: RequiredSetting[] = [
  { name: 'save', safe: '', harm: 'writes snapshots to disk', showsIn: hasSavedLately },
  {
    name: 'appendonly',
    safe: 'no',
    harm: 'logs to disk',
    showsIn: (info) => infoField(info, 'aof_enabled') === '1',
  },
  {
    name: 'maxmemory-policy',
    safe: 'noeviction',
    harm: 'evicts keys',
    showsIn: (info) => !['', 'noeviction'].includes(infoField(info, 'maxmemory_policy')),
  },
];
/** A failover swaps the parts, so every node needs both. */
const REPLICATION: RequiredSetting[] = [
  { name: 'repl-diskless-sync', safe: 'yes', harm: 'sends copies by way of its disk' },
  { name: 'repl-diskless-load', safe: 'swapdb', harm: 'receives copies by way of its disk' },
];

const AUDIT_INTERVAL_MS = 10_000;

interface Finding {
  /** What showed the node to be unsafe. Undefined where it would not say. */
  readonly shownBy?: 'CONFIG' | 'INFO';
  readonly text: string;
}

export function checkVersion(version: string): void {
  if (Number.parseInt(version) < 7) {
    throw new RedisRefusedError(`Redis ${version} is too old: version 7 or later is needed.`);
  }
}

/** Checks that primaries and their replicas keep mail in memory, and go on doing so. */
export class SafetyAudit {
  /** What is known to be unsafe about the Redis in use. */
  harms: string[] = [];
  #reported = new Set<string>();
  #auditedAt = performance.now();

  constructor(
    private readonly address: RedisAddress,
    private readonly observer: EngineObserver,
  ) {}

  /**
   * Throws if the primary or one of its replicas is unsafe. Version 0.1.0 did not look at INFO, so what only that
   * shows does not stop a relay whose mail is there already.
   */
  async admit(primary: Redis, isInUse: () => Promise<boolean>): Promise<void> {
    const findings = await this.#auditShard(primary);
    const harm =
      findings.find(({ shownBy }) => shownBy === 'CONFIG') ?? findings.find(({ shownBy }) => shownBy);
    if (harm && (harm.shownBy === 'CONFIG' || !(await isInUse()))) {
      throw new RedisRefusedError(`${harm.text} Or pass --allow-unsafe-redis.`);
    }
    this.harms = [...new Set([...this.harms, ...harmsIn(findings)])];
    this.#report(findings);
  }

  /** Only warns: to stop would not take back what is already there. */
  auditIfDue(primaries: Redis[]): void {
    if (performance.now() - this.#auditedAt < AUDIT_INTERVAL_MS) return;
    this.#auditedAt = performance.now();
    Promise.all(primaries.map((primary) => this.#auditShard(primary))).then(
      (shards) => {
        this.harms = [...new Set(harmsIn(shards.flat()))];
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

  async #auditShard(primary: Redis): Promise<Finding[]> {
    const replicas = [...(await primary.info('replication')).matchAll(/^slave\d+:ip=(.+?),port=(\d+)/gm)];
    const settings = replicas.length > 0 ? [...STORAGE, ...REPLICATION] : STORAGE;
    const own = await auditNode(primary, 'Redis', settings);
    // A service that hides CONFIG mostly hides its replicas too.
    if (own) return [own];
    const findings = await Promise.all(
      replicas.map(([, host = '', port = '']) =>
        askBriefly(this.address, { host, port: Number(port) }, (replica) =>
          auditNode(replica, `The Redis replica at ${addressOf(replica)}`, settings),
        ).catch(() => unknown(`The Redis replica at ${host}:${port} cannot be reached`, settings)),
      ),
    );
    return findings.filter((finding) => finding !== undefined);
  }
}

const harmsIn = (findings: Finding[]): string[] =>
  findings.flatMap(({ shownBy, text }) => (shownBy ? text : []));

async function auditNode(
  node: Redis,
  title: string,
  settings: RequiredSetting[],
): Promise<Finding | undefined> {
  const pairs = (await node
    .call('config', 'get', ...settings.map(({ name }) => name))
    .catch((error: unknown) => {
      if (error instanceof Error && error.name === 'ReplyError') return [];
      throw error;
    })) as string[];
  const hidden = settings.filter(({ name }) => !pairs.includes(name));
  const wrong = settings.filter(
    ({ name, safe }) => pairs.includes(name) && pairs[pairs.indexOf(name) + 1] !== safe,
  );
  if (wrong.length > 0) return unsafe(title, wrong, 'CONFIG');
  if (hidden.length === 0) return undefined;
  const info = await node.info();
  const givenAway = hidden.filter(({ showsIn }) => showsIn?.(info));
  return givenAway.length > 0 ? unsafe(title, givenAway, 'INFO') : unknown(`${title} hides CONFIG`, settings);
}

function unsafe(title: string, wrong: RequiredSetting[], shownBy: Finding['shownBy']): Finding {
  const harms = wrong.map(({ harm }) => harm).join(' and ');
  const hasSaved = shownBy === 'INFO' && wrong.some(({ name }) => name === 'save');
  const backups = hasSaved ? ' Turn off its backups too. A snapshot counts against it for a day.' : '';
  return { shownBy, text: `${title} ${harms}. In its configuration set: ${listOf(wrong)}.${backups}` };
}

function unknown(why: string, settings: RequiredSetting[]): Finding {
  return { text: `${why}. Make sure yourself that it has: ${listOf(settings)}.` };
}

function listOf(settings: RequiredSetting[]): string {
  return settings.map(({ name, safe }) => `${name} ${safe || '""'}`).join(', ');
}
