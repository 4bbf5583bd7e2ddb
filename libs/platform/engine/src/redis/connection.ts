import calculateSlot from 'cluster-key-slot';
import { Cluster, type Redis } from 'ioredis';
import { EngineUnavailableError } from '../engine.js';
import { type RedisClient, addressOf } from './client.js';
import { Deadline } from './deadline.js';
import { timeInLateError } from './fence.js';
import { RedisClock } from './redis-clock.js';
import { Replication } from './replication.js';
import type { Script } from './script.js';

export type Argument = string | number | Buffer;
export type ScriptKeys = readonly [string, ...string[]];

export interface ConnectionOptions {
  /** Writes succeed only once this many replicas have them. */
  readonly minReplicas: number;
  /** Says why Redis must not be used now, if so. */
  readonly blockedBy: () => string | undefined;
  readonly onDenied?: (denial: string) => void;
}

/** Sends a script with these arguments to a node, or to the client, which finds the node. */
type SendScript = (target: RedisClient, args: Argument[]) => Promise<unknown>;

/** Runs commands and scripts within a deadline, and writes each turn's commands to the socket at once. */
export class RedisConnection {
  readonly #deadline: Deadline;
  /** The nodes written to in this turn, each with the promise of its writes reaching the replicas. */
  readonly #batches = new Map<Redis, Promise<void>>();
  readonly #replications = new WeakMap<Redis, Replication>();
  readonly #clocks = new WeakMap<RedisClient, RedisClock>();

  constructor(
    readonly client: RedisClient,
    private readonly options: ConnectionOptions,
  ) {
    this.#deadline = new Deadline(options.onDenied);
  }

  call(command: string, key: string, ...args: Argument[]): Promise<unknown> {
    return this.#deadline.retrying(() =>
      this.#on(key, (target) => target.callBuffer(command, [key, ...args])),
    );
  }

  run(script: Script, keys: ScriptKeys, args: Argument[], deadlineMs?: number): Promise<unknown> {
    return this.#deadline.retrying((untilMs) => this.#evaluate(script, keys, args, untilMs), deadlineMs);
  }

  /** For a script that must not run twice. */
  runOnce(script: Script, keys: ScriptKeys, args: Argument[]): Promise<unknown> {
    return this.#deadline.once((untilMs) => this.#evaluate(script, keys, args, untilMs));
  }

  /** For a repeatable command that goes to one node and names no key. */
  within<T>(step: () => Promise<T>): Promise<T> {
    return this.#deadline.retrying(step);
  }

  publish(channel: string, message: Buffer): Promise<unknown> {
    return this.#deadline.once(() => this.#on(channel, (target) => target.spublish(channel, message)));
  }

  /** Sets a hash field and runs a fenced script as one step, so that the value never enters Lua. */
  runAfterSetting(
    field: [key: string, field: Buffer, value: Buffer],
    script: Script,
    keys: ScriptKeys,
    args: Argument[],
    deadlineMs?: number,
  ): Promise<unknown> {
    const transact: SendScript = async (target, allArgs) => {
      // By source, since a missing script would fail only after the field was set.
      const replies = await target
        .multi()
        .hset(...field)
        .callBuffer('eval', [script.source, keys.length, ...keys, ...allArgs])
        .exec();
      const [error, reply] = replies?.[1] ?? [new Error('The transaction was dropped.')];
      if (error) throw error;
      return reply;
    };
    return this.#deadline.retrying((untilMs) => this.#fenced(keys[0], args, untilMs, transact), deadlineMs);
  }

  #evaluate(script: Script, keys: ScriptKeys, args: Argument[], untilMs: number): Promise<unknown> {
    const evaluate = (command: string, code: string): Promise<unknown> => {
      const send: SendScript = (target, allArgs) =>
        target.callBuffer(command, [code, keys.length, ...keys, ...allArgs]);
      return script.isFenced
        ? this.#fenced(keys[0], args, untilMs, send)
        : this.#on(keys[0], (target) => send(target, args));
    };
    return evaluate('evalsha', script.sha1).catch((error: unknown) => {
      if (error instanceof Error && error.message.startsWith('NOSCRIPT')) {
        return evaluate('eval', script.source);
      }
      throw error;
    });
  }

  /** A script that finds itself late has done nothing. If there is time left, its clock was misread, and it is sent again. */
  #fenced(key: string, args: Argument[], untilMs: number, send: SendScript): Promise<unknown> {
    const node = this.#nodeFor(key);
    const clock = this.#clockOf(node ?? this.client);
    const askedAtMs = performance.now();
    const sent = this.#on(key, (target) => send(target, [...args, Math.floor(clock.at(untilMs))]), node);
    return sent.catch((error: unknown) => {
      const timeMs = timeInLateError(error);
      if (timeMs === undefined) throw error;
      clock.correct(timeMs, askedAtMs);
      if (performance.now() >= untilMs) throw new Error('the command came too late');
      return this.#fenced(key, args, untilMs, send);
    });
  }

  #clockOf(node: RedisClient): RedisClock {
    let clock = this.#clocks.get(node);
    if (!clock) {
      clock = new RedisClock();
      this.#clocks.set(node, clock);
    }
    return clock;
  }

  #on(
    key: string,
    send: (target: RedisClient) => Promise<unknown>,
    node = this.#nodeFor(key),
  ): Promise<unknown> {
    const blockedBy = this.options.blockedBy();
    if (blockedBy !== undefined) return Promise.reject(new EngineUnavailableError(blockedBy));
    if (this.options.minReplicas > 0) return this.#replicated(node, send);
    if (node) void this.#joinBatch(node);
    return send(this.client);
  }

  async #replicated(
    node: Redis | undefined,
    send: (target: RedisClient) => Promise<unknown>,
  ): Promise<unknown> {
    if (!node) throw new EngineUnavailableError('No node serves this slot.');
    // Writes sent behind a WAIT would queue up in Redis while replicas are unavailable, and be made long after
    // their callers were told that they had failed.
    const earlier = this.#replicationOf(node).pending;
    if (earlier) await earlier;
    const batch = this.#joinBatch(node);
    // WAIT covers only its own connection, so the write must not follow a redirection to another node.
    const [reply] = await Promise.all([send(node).catch(this.#noteMove), batch]);
    return reply;
  }

  readonly #noteMove = (error: unknown): never => {
    if (this.client instanceof Cluster && String(error).includes('MOVED')) this.client.refreshSlotsCache();
    throw error;
  };

  #nodeFor(key: string): Redis | undefined {
    if (!(this.client instanceof Cluster)) return this.client;
    const primary = this.client.slots[calculateSlot(key)]?.[0];
    return this.client.nodes('master').find((node) => addressOf(node) === primary);
  }

  #joinBatch(node: Redis): Promise<void> {
    let batch = this.#batches.get(node);
    if (!batch) {
      batch = this.#sendBatch(node);
      this.#batches.set(node, batch);
    }
    return batch;
  }

  async #sendBatch(node: Redis): Promise<void> {
    const socket = node.status === 'ready' ? node.stream : undefined;
    socket?.cork();
    await new Promise(setImmediate);
    this.#batches.delete(node);
    const confirmed = this.options.minReplicas > 0 ? this.#replicationOf(node).confirm() : undefined;
    socket?.uncork();
    await confirmed;
  }

  #replicationOf(node: Redis): Replication {
    let replication = this.#replications.get(node);
    if (!replication) {
      replication = new Replication(node, this.options.minReplicas);
      this.#replications.set(node, replication);
    }
    return replication;
  }
}
