import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { onCleanup, temporaryFolder } from './cleanup';
import { environmentFor } from './find-redis';
import { Child } from './process';
import { eventually, freePort } from './wait';

const MEMORY_ONLY = [
  '--save',
  '',
  '--appendonly',
  'no',
  '--repl-diskless-sync-delay',
  '0',
  '--repl-diskless-load',
  'swapdb',
];
const READY = /Ready to accept connections|Sentinel ID is/;

/** A real Redis of its own on a loopback port. `args` are more redis-server flags. */
export class TestRedis {
  /** For looking in from outside. */
  readonly client: Redis;
  /** More variables for its process. */
  env = {};
  #server;

  static async start(...args: string[]) {
    // Another test can take the port between our choosing and using it.
    for (let attempt = 1; ; attempt++) {
      const redis = new TestRedis(await freePort(), args);
      try {
        return await redis.restart();
      } catch (error) {
        if (attempt === 3) throw error;
      }
    }
  }

  /** A Sentinel that watches `primary` under `name`, and fails over on its own word. */
  static async startSentinel(name: string, primary: TestRedis) {
    const sentinel = await TestRedis.start('--sentinel');
    await sentinel.client.call('sentinel', 'monitor', name, '127.0.0.1', primary.port, 1);
    return sentinel;
  }

  constructor(
    readonly port: number,
    readonly args: string[] = [],
  ) {
    this.client = new Redis({
      port,
      host: '127.0.0.1',
      lazyConnect: true,
      retryStrategy: () => 50,
      maxRetriesPerRequest: 100,
    });
    this.client.on('error', () => {});
    onCleanup(() => this.client.disconnect());
  }

  get url() {
    return `redis://127.0.0.1:${this.port}`;
  }

  /** Starts it on the same port, empty. */
  async restart() {
    await this.kill();
    const source = JSON.parse(process.env.TEST_REDIS);
    const args = ['--bind', '127.0.0.1', '--port', String(this.port), ...MEMORY_ONLY, ...this.args];
    this.#server = await (source.image
      ? startContainer(source.image, args)
      : startProcess(source, args, this.env));
    return this;
  }

  async kill() {
    await this.#server?.kill();
    this.#server = undefined;
  }

  freeze() {
    return this.#server.signal('SIGSTOP');
  }

  thaw() {
    return this.#server.signal('SIGCONT');
  }
}

async function startProcess(source, args, env) {
  const options = { cwd: temporaryFolder(), env: { ...environmentFor(source), ...env } };
  // A Sentinel needs a configuration file to write to.
  const config = join(options.cwd, 'redis.conf');
  writeFileSync(config, '');
  const child = new Child(source.binary, [config, ...args], options);
  await child.waitFor(READY);
  return { kill: () => child.stop('SIGKILL'), signal: (name) => child.signal(name) };
}

/** On the host's network, so that the nodes of a cluster and their clients agree on addresses. */
async function startContainer(image, args) {
  const { GenericContainer, Wait, getContainerRuntimeClient } = await import('testcontainers');
  const container = await new GenericContainer(image)
    .withNetworkMode('host')
    .withCopyContentToContainer([{ content: '', target: '/data/redis.conf', mode: 0o666 }])
    .withCommand(['redis-server', '/data/redis.conf', ...args])
    .withWaitStrategy(Wait.forLogMessage(READY))
    .start();
  let stopped;
  const kill = () => (stopped ??= container.stop({ timeout: 0 }));
  onCleanup(kill);
  const engine = await getContainerRuntimeClient();
  return { kill, signal: (signal) => engine.container.getById(container.getId()).kill({ signal }) };
}

/** Three primaries with no replicas. */
export async function startRedisCluster(flagsForNode = () => []) {
  const busPorts = [await freePort(), await freePort(), await freePort()];
  const nodes = await Promise.all(
    busPorts.map((port) =>
      TestRedis.start('--cluster-enabled', 'yes', '--cluster-port', String(port), ...flagsForNode()),
    ),
  );
  const ends = [0, 5461, 10922, 16384];
  for (const [i, { client }] of nodes.entries()) {
    await client.call('cluster', 'addslotsrange', ends[i], ends[i + 1] - 1);
    for (let j = 0; j < i; j++) await client.call('cluster', 'meet', '127.0.0.1', nodes[j].port, busPorts[j]);
  }
  for (const { client } of nodes) {
    await eventually(async () => /cluster_state:ok/.test(await client.cluster('INFO')));
  }
  return { nodes, url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join(',')}` };
}
