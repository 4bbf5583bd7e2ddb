import { setTimeout as sleep } from 'node:timers/promises';
import type { ClusterSecret } from '@waystation/crypto';
import { Engine } from '../engine.js';
import { RedisBus } from './bus.js';
import { type RedisClient, createClient, reconnect } from './client.js';
import { RedisConnection } from './connection.js';
import { REDIS_COSTS } from './costs.js';
import type { InspectionOptions } from './inspector.js';
import { RedisJobs } from './jobs.js';
import { RedisKeys } from './keys.js';
import { RedisMailboxes } from './mailboxes.js';
import { RedisMonitor } from './monitor.js';
import { RedisRoster } from './roster.js';
import { RedisTallies } from './tallies.js';
import { Troubles } from './troubles.js';

/** How long a start waits for Redis before it goes on unready. */
const START_LIMIT_MS = 2000;

export interface RedisEngineOptions extends InspectionOptions {
  readonly secret: ClusterSecret;
}

const peerOf = (client: RedisClient): string =>
  'stream' in client ? `${client.stream.remoteAddress} ${client.stream.remotePort}` : '';

const isElsewhere = (client: RedisClient, leader: RedisClient): boolean =>
  client.status === 'ready' && peerOf(client) !== peerOf(leader);

export class RedisEngine extends Engine {
  readonly keys: RedisKeys;
  readonly mailboxes: RedisMailboxes;
  readonly tallies: RedisTallies;
  readonly bus: RedisBus;
  readonly roster: RedisRoster;
  readonly jobs: RedisJobs;
  readonly costs = REDIS_COSTS;
  readonly #monitor: RedisMonitor;
  readonly #clients: RedisClient[];
  readonly #replicated: RedisClient;
  readonly #troubles: Troubles;
  #hasWorked = false;

  /** Rejects with `RedisRefusedError` for a Redis that must not be used, but not for one that is unavailable. */
  static async open(options: RedisEngineOptions): Promise<RedisEngine> {
    const engine = new RedisEngine(options);
    const giveUpAt = performance.now() + START_LIMIT_MS;
    while (engine.problems().length > 0 && !engine.#monitor.refusal && performance.now() < giveUpAt) {
      await sleep(10);
    }
    const { refusal } = engine.#monitor;
    if (!refusal) return engine;
    await engine.close();
    throw refusal;
  }

  private constructor(options: RedisEngineOptions) {
    super();
    const { address, secret, minReplicas, observer } = options;
    const commands = createClient(address, 'commands');
    const subscriber = createClient(address, 'subscriber');
    this.#replicated = minReplicas > 0 ? createClient(address, 'commands') : commands;
    this.#clients = [commands, subscriber, this.#replicated];

    const monitor = new RedisMonitor(commands, options, () => {
      // A cluster's clients follow its slots. Any other could stay with a former primary that is still up.
      if (address.kind === 'cluster') return;
      const others = this.#clients.filter((client) => isElsewhere(client, commands));
      others.forEach(reconnect);
      if (others.length > 0) this.jobs.reconnect();
    });
    this.#monitor = monitor;
    const blockedBy = (): string | undefined =>
      monitor.approved ? monitor.refusal?.message : monitor.problem;
    const troubles = new Troubles(observer);
    this.#troubles = troubles;
    const onDenied = troubles.note;
    const redis = new RedisConnection(commands, { minReplicas: 0, blockedBy, onDenied });
    const replicated =
      minReplicas > 0 ? new RedisConnection(this.#replicated, { minReplicas, blockedBy, onDenied }) : redis;
    const context = {
      redis,
      replicated,
      headroom: monitor.headroom,
      contentsMarkOf: monitor.inspector.contentsMarkOf,
      troubles,
      secret,
      observer,
    };

    this.keys = new RedisKeys(context);
    this.mailboxes = new RedisMailboxes(context);
    this.tallies = new RedisTallies(context);
    this.bus = new RedisBus(context, subscriber);
    this.roster = new RedisRoster(context, this.bus.self);
    this.jobs = new RedisJobs(address, observer, troubles);
    monitor.onRecovered(() => {
      this.bus.subscribe();
      this.jobs.reschedule();
      void this.roster.beat();
    });
  }

  get roomBytes(): number | undefined {
    return this.#monitor.headroom.roomBytes;
  }

  get generation(): string {
    return this.#monitor.generation;
  }

  currentGeneration(): Promise<string> {
    return this.#monitor.nextGeneration();
  }

  freeBytesFor(): number {
    return this.#monitor.headroom.freeBytes;
  }

  get reserveBytes(): number | undefined {
    return this.#monitor.headroom.reserveBytes;
  }

  problems(): string[] {
    if (this.#monitor.problem !== undefined) return [this.#monitor.problem];
    const connections = {
      writes: this.#replicated.status === 'ready',
      bus: this.bus.working,
      jobs: this.jobs.working,
    };
    const problems = Object.entries(connections).flatMap(([use, working]) =>
      working ? [] : `The Redis connection for ${use} is down.`,
    );
    this.#hasWorked ||= problems.length === 0;
    return problems;
  }

  get hasWorked(): boolean {
    return this.#hasWorked || this.problems().length === 0;
  }

  degradations(): string[] {
    return [...this.#troubles.list(), ...this.#monitor.degradations];
  }

  storeTimeMs(): number {
    return this.roster.clock.at(performance.now());
  }

  onRecovered(listener: () => void): void {
    this.#monitor.onRecovered(listener);
  }

  async close(): Promise<void> {
    this.#monitor.stop();
    this.bus.stop();
    this.bus.flush();
    await Promise.all([this.roster.stop(), this.jobs.stop()]);
    for (const client of this.#clients) client.disconnect();
  }
}
