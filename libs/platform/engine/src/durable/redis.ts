// The durable store in a Redis of its own. A table is two keys in one slot: a hash of values, and its sorted keys.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { type Commit, DurableStore, type Range, type Table } from '../durable.js';
import { EngineUnavailableError } from '../engine.js';
import type { RedisAddress } from '../redis/address.js';
import { type RedisClient, createClient, primariesOf } from '../redis/client.js';
import { type Argument, RedisConnection } from '../redis/connection.js';
import { diagnose } from '../redis/diagnosis.js';
import { FENCE } from '../redis/fence.js';
import { RedisRefusedError } from '../redis/refused-error.js';
import { defineScript } from '../redis/script.js';
import { SEED_KEY, STORE_TABLE, firstRecordOf } from './seed.js';

const PREFIX = 'wd1';
const CHECK_INTERVAL_MS = 1000;
/** How long a start waits for this Redis. The pub's key comes from it, so nothing can start without it. */
const START_LIMIT_MS = 30_000;
const UNAVAILABLE = 'The durable Redis is unavailable.';

/** ARGV is a list of steps, each of three: what to do, a key, and a value. Expectations come first. */
const COMMIT = defineScript(
  '',
  `${FENCE}
local values, keys = KEYS[1], KEYS[2]
for i = 1, #ARGV, 3 do
  local step, key, value = ARGV[i], ARGV[i + 1], ARGV[i + 2]
  if step == 'is' or step == 'absent' then
    if redis.call('HGET', values, key) ~= (step == 'is' and value) then return 0 end
  elseif step == 'delete' then
    redis.call('HDEL', values, key)
    redis.call('ZREM', keys, key)
  else
    redis.call(step == 'put' and 'HSET' or 'HINCRBY', values, key, value)
    redis.call('ZADD', keys, '0', key)
  end
end
return 1`,
);

export interface RedisStoreOptions {
  readonly address: RedisAddress;
  readonly allowUnsafe: boolean;
  readonly warn: (message: string) => void;
}

export class RedisStore extends DurableStore {
  readonly seed: Buffer;
  readonly #redis: RedisConnection;
  readonly #checks = setInterval(() => void this.#check(), CHECK_INTERVAL_MS);
  #problem: string | undefined;
  #loggedProblem: string | undefined;
  #isDiagnosing = false;
  #isClosed = false;

  static async open(options: RedisStoreOptions): Promise<RedisStore> {
    const client = createClient(options.address, 'commands');
    const unchecked = new RedisTable(
      new RedisConnection(client, { minReplicas: 0, blockedBy: () => undefined }),
      STORE_TABLE,
    );
    try {
      for (const giveUpAt = performance.now() + START_LIMIT_MS; client.status !== 'ready'; await sleep(20)) {
        if (performance.now() > giveUpAt) {
          throw new RedisRefusedError(
            `The Redis of --durable-redis does not answer. ${(await diagnose(options.address)) ?? ''}`.trim(),
          );
        }
      }
      if (!options.allowUnsafe) {
        await Promise.all(primariesOf(client).map((node) => checkDurable(node, options)));
      }
      return new RedisStore(client, unchecked, await firstRecordOf(unchecked), options);
    } catch (error) {
      client.disconnect();
      throw error;
    }
  }

  private constructor(
    private readonly client: RedisClient,
    private readonly unchecked: Table,
    private readonly firstRecord: Buffer,
    private readonly options: RedisStoreOptions,
  ) {
    super();
    this.seed = firstRecord.subarray(1);
    this.#redis = new RedisConnection(client, { minReplicas: 0, blockedBy: () => this.#problem });
    // It may come back empty, so nothing is written until it has been seen to be the same store.
    client.on('close', () => (this.#problem ??= UNAVAILABLE));
    client.on('ready', () => void this.#check());
  }

  table(name: string): Table {
    return new RedisTable(this.#redis, name);
  }

  problems(): string[] {
    return this.#problem === undefined ? [] : [this.#problem];
  }

  close(): Promise<void> {
    this.#isClosed = true;
    clearInterval(this.#checks);
    this.client.disconnect();
    return Promise.resolve();
  }

  async #check(): Promise<void> {
    try {
      const same = (await this.unchecked.get(SEED_KEY))?.equals(this.firstRecord);
      this.#setProblem(
        same
          ? undefined
          : 'The durable Redis is empty or has been replaced. Restore it, or restart to begin anew.',
      );
    } catch {
      if (!this.#problem?.startsWith(UNAVAILABLE)) this.#problem = UNAVAILABLE;
      await this.#diagnose();
    }
  }

  async #diagnose(): Promise<void> {
    if (this.#isDiagnosing || this.#isClosed) return;
    this.#isDiagnosing = true;
    const cause = await diagnose(this.options.address);
    this.#isDiagnosing = false;
    if (this.#problem?.startsWith(UNAVAILABLE)) this.#setProblem(`${UNAVAILABLE} ${cause ?? ''}`.trim());
  }

  #setProblem(problem: string | undefined): void {
    if (problem && problem !== this.#loggedProblem && !this.#isClosed) this.options.warn(problem);
    this.#problem = problem;
    this.#loggedProblem = problem;
  }
}

class RedisTable implements Table {
  readonly #keys: readonly [values: string, sorted: string];

  constructor(
    private readonly redis: RedisConnection,
    name: string,
  ) {
    this.#keys = [`${PREFIX}:{${name}}:v`, `${PREFIX}:{${name}}:k`];
  }

  async get(key: string): Promise<Buffer | undefined> {
    return (await this.getMany([key]))[0];
  }

  async getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const values = (await this.redis.call('hmget', this.#keys[0], ...keys)) as (Buffer | null)[];
    return values.map((value) => value ?? undefined);
  }

  async range({ from = '', to, limit }: Range): Promise<[string, Buffer][]> {
    const bounds = [`[${from}`, to === undefined ? '+' : `(${to}`];
    const keys = (
      (await this.redis.call('zrangebylex', this.#keys[1], ...bounds, 'LIMIT', 0, limit)) as Buffer[]
    ).map(String);
    const values = await this.getMany(keys);
    const found = keys.flatMap((key, i): [string, Buffer][] => (values[i] ? [[key, values[i]]] : []));
    // A key went between the two reads. A short page would look like the end of the table.
    return found.length === keys.length ? found : this.range({ from, to, limit });
  }

  async commit({ expect = [], put = [], delete: remove = [], add = [] }: Commit): Promise<boolean> {
    const steps: Argument[] = [
      ...expect.flatMap(([key, value]) => [value ? 'is' : 'absent', key, value ?? '']),
      ...put.flatMap(([key, value]) => ['put', key, value]),
      ...remove.flatMap((key) => ['delete', key, '']),
      ...add.flatMap(([key, amount]) => ['add', key, amount]),
    ];
    return (await this.redis.runOnce(COMMIT, this.#keys, steps)) === 1;
  }
}

async function checkDurable(node: Redis, { warn }: RedisStoreOptions): Promise<void> {
  const reply = await node
    .call('config', 'get', 'appendonly', 'appendfsync', 'maxmemory-policy')
    .catch((error: unknown) => {
      if (error instanceof Error && error.name === 'ReplyError') return undefined;
      throw new EngineUnavailableError(UNAVAILABLE);
    });
  const wanted = 'appendonly yes, maxmemory-policy noeviction';
  if (!reply) return warn(`The durable Redis hides CONFIG. Make sure yourself that it has: ${wanted}.`);
  const pairs = reply as string[];
  const valueOf = (name: string): string | undefined => pairs[pairs.indexOf(name) + 1];
  if (valueOf('appendonly') !== 'yes' || valueOf('maxmemory-policy') !== 'noeviction') {
    throw new RedisRefusedError(
      `The Redis of --durable-redis could lose data. In its configuration set: ${wanted}. Or pass --allow-unsafe-redis.`,
    );
  }
  if (valueOf('appendfsync') !== 'always') {
    warn("Without appendfsync always, a power cut at the durable Redis can fork the pub's feed.");
  }
}
