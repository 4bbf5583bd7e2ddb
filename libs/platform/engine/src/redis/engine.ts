import { setTimeout as sleep } from 'node:timers/promises';
import type { ClusterSecret } from '@waystation/crypto';
import { Engine } from '../engine.js';
import type { RedisAddress } from './address.js';
import { RedisBus } from './bus.js';
import { type Client, createClient } from './client.js';
import { Connection } from './connection.js';
import { RedisJobs } from './jobs.js';
import { RedisKeys } from './keys.js';
import { RedisMailboxes } from './mailboxes.js';
import { RedisRoster } from './roster.js';
import { RedisTallies } from './tallies.js';
import { Watch, type WatchOptions } from './watch.js';

/** How long a start waits for Redis before it goes on unready. */
const START_LIMIT_MS = 2000;

export interface RedisEngineOptions extends WatchOptions {
  readonly address: RedisAddress;
  readonly secret: ClusterSecret;
  readonly minReplicas: number;
}

export class RedisEngine extends Engine {
  readonly keys: RedisKeys;
  readonly mailboxes: RedisMailboxes;
  readonly tallies: RedisTallies;
  readonly bus: RedisBus;
  readonly roster: RedisRoster;
  readonly jobs: RedisJobs;
  readonly #watch: Watch;
  readonly #clients: Client[];
  readonly #replicated: Client;

  /** Rejects with `RedisRefusedError` for a Redis that must not be used, but not for one that is away. */
  static async open(options: RedisEngineOptions): Promise<RedisEngine> {
    const engine = new RedisEngine(options);
    const giveUpAt = Date.now() + START_LIMIT_MS;
    while (engine.problems().length > 0 && !engine.#watch.refusal && Date.now() < giveUpAt) await sleep(10);
    const { refusal } = engine.#watch;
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

    const watch = (this.#watch = new Watch(commands, options));
    const objection = (): string | undefined => (watch.approved ? watch.refusal?.message : watch.problem);
    const redis = new Connection(commands, { minReplicas: 0, objection });
    const replicated = minReplicas > 0 ? new Connection(this.#replicated, { minReplicas, objection }) : redis;
    const store = { redis, replicated, headroom: watch.headroom, secret, observer };

    this.keys = new RedisKeys(store);
    this.mailboxes = new RedisMailboxes(store);
    this.tallies = new RedisTallies(store);
    this.bus = new RedisBus(store, subscriber);
    this.roster = new RedisRoster(store, this.bus.self);
    this.jobs = new RedisJobs(address, observer);
    watch.onRecovered(() => {
      this.bus.subscribe();
      this.jobs.reschedule();
      void this.roster.beat();
    });
  }

  get roomBytes(): number | undefined {
    return this.#watch.headroom.roomBytes;
  }

  problems(): string[] {
    if (this.#watch.problem !== undefined) return [this.#watch.problem];
    const connections = {
      writes: this.#replicated.status === 'ready',
      bus: this.bus.working,
      jobs: this.jobs.working,
    };
    return Object.entries(connections).flatMap(([use, working]) =>
      working ? [] : `The Redis connection for ${use} is down.`,
    );
  }

  onRecovered(listener: () => void): void {
    this.#watch.onRecovered(listener);
  }

  async close(): Promise<void> {
    this.#watch.stop();
    this.bus.stop();
    this.bus.flush();
    await Promise.all([this.roster.stop(), this.jobs.stop()]);
    for (const client of this.#clients) client.disconnect();
  }
}
