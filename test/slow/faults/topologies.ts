// Replicated Redis on loopback, started by the scripts in deploy/redis with their own defaults.
import { dirname, join } from 'node:path';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { environmentFor, unpackDebianRedis } from '../../support/find-redis';
import { Child } from '../../support/process';
import { TestRedis } from '../../support/redis';
import { ROOT } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';

export const PATIENCE_MS = 90_000;

const PASSWORD = 'a "quoted" \\ $password';

let tools;

/** The scripts run here as processes, so a Redis in a container will not do. */
export function toolsEnvironment() {
  const found = JSON.parse(process.env.TEST_REDIS);
  const source = found.image ? unpackDebianRedis(join(ROOT, 'node_modules/.cache/fault-redis')) : found;
  const cli = source.binary.endsWith('valkey-server') ? 'valkey-cli' : 'redis-cli';
  return {
    ...environmentFor(source),
    REDIS_SERVER: source.binary,
    REDIS_CLI: join(dirname(source.binary), cli),
  };
}

const addressOf = ({ port }) => `127.0.0.1:${port}`;
const freePorts = async (count) => {
  const ports = new Set();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
};

class ScriptedRedis extends TestRedis {
  folder = temporaryFolder();
  child;
  away = true;

  constructor(
    port,
    readonly script,
    readonly variables,
    args = [],
  ) {
    super(port, args);
    this.client.options.password = variables.REDIS_PASSWORD?.trimEnd();
    onCleanup(() => this.kill());
  }

  /** Starts the script at once, as a supervisor would. Redis itself may come later. */
  async restart() {
    await this.kill();
    tools ??= toolsEnvironment();
    const env = {
      ...tools,
      ...this.variables,
      REDIS_HOST: '127.0.0.1',
      REDIS_PORT: this.port,
      REDIS_DIR: this.folder,
    };
    const args = [join(ROOT, 'deploy/redis', this.script), '--bind', '127.0.0.1', ...this.args];
    // A server restarted by one test serves the next, so its clean-up is the constructor's.
    this.child = new Child('sh', args, { env }, () => {});
    this.away = false;
    return this;
  }

  kill() {
    this.away = true;
    return this.child?.stop('SIGKILL');
  }

  freeze() {
    this.child.signal('SIGSTOP');
  }

  thaw() {
    this.child.signal('SIGCONT');
  }

  async started() {
    await this.child.waitFor(/Ready to accept connections|Sentinel ID is/);
  }
}

/** Waits until there are `count` primaries with two synchronised replicas each, and gives those shards. */
function shardsOf(nodes, count) {
  return eventually(async () => {
    const roles = await Promise.all(nodes.map(({ client }) => client.call('role')));
    const following = ({ port }) =>
      nodes.filter((_, i) => roles[i][2] === port && roles[i][3] === 'connected');
    const shards = nodes
      .filter((_, i) => roles[i][0] === 'master')
      .map((primary) => ({ primary, replicas: following(primary) }));
    expect(shards.map(({ replicas }) => replicas.length)).toEqual(Array(count).fill(2));
    return shards;
  }, PATIENCE_MS);
}

/** Starts again whatever a failed test left dead or frozen. */
async function revive(servers) {
  for (const server of servers) await (server.child.running ? server.thaw() : server.restart());
}

export async function startSentinelTopology(moreVariables = {}, passwordEnding = '') {
  const ports = await freePorts(6);
  const list = (some) => some.map((port) => addressOf({ port })).join(' ');
  const variables = {
    REDIS_NODES: list(ports.slice(0, 3)),
    REDIS_SENTINELS: list(ports.slice(3)),
    REDIS_PASSWORD: PASSWORD + passwordEnding,
    ...moreVariables,
  };
  const servers = ports.map(
    (port, i) => new ScriptedRedis(port, i < 3 ? 'sentinel-node.sh' : 'sentinel.sh', variables),
  );
  const nodes = servers.slice(0, 3);
  const sentinels = servers.slice(3);
  for (const server of servers) await (await server.restart()).started();

  async function whole() {
    await revive(servers);
    return eventually(async () => {
      const shards = await shardsOf(nodes, 1);
      for (const { client } of sentinels) {
        const state = await client.info('sentinel');
        expect(state).toContain(`status=ok,address=${addressOf(shards[0].primary)},slaves=2,sentinels=3`);
        const replicas = JSON.stringify(await client.call('sentinel', 'replicas', 'waystation'));
        expect(replicas).not.toMatch(/s_down|disconnected|"role-reported"."master"/);
      }
      return shards;
    }, PATIENCE_MS);
  }
  return {
    nodes,
    sentinels,
    whole,
    url: `redis+sentinel://:${encodeURIComponent(PASSWORD)}@${sentinels.map(addressOf).join()}/waystation`,
  };
}

export async function startClusterTopology() {
  const ports = await freePorts(18);
  const nodes = ports
    .slice(0, 9)
    .map(
      (port, i) => new ScriptedRedis(port, 'cluster-node.sh', {}, ['--cluster-port', String(ports[9 + i])]),
    );
  await Promise.all(nodes.map(async (node) => (await node.restart()).started()));
  const ends = [0, 5461, 10922, 16384];
  for (const [i, { client }] of nodes.entries()) {
    await client.call('cluster', 'set-config-epoch', i + 1);
    if (i < 3) await client.call('cluster', 'addslotsrange', ends[i], ends[i + 1] - 1);
  }
  for (const [i, { client }] of nodes.entries()) {
    for (let j = 0; j < i; j++) await client.call('cluster', 'meet', '127.0.0.1', ports[j], ports[9 + j]);
    const primary = await nodes[i % 3].client.call('cluster', 'myid');
    if (i >= 3) await eventually(() => client.call('cluster', 'replicate', primary), PATIENCE_MS);
  }

  async function whole() {
    await revive(nodes);
    return eventually(async () => {
      for (const { client } of nodes) {
        expect(await client.call('cluster', 'info')).toMatch(/cluster_state:ok/);
        const table = String(await client.call('cluster', 'nodes'));
        expect(table).not.toMatch(/fail|handshake/);
        expect(table.match(/slave/g)).toHaveLength(6);
      }
      return shardsOf(nodes, 3);
    }, PATIENCE_MS);
  }
  return { nodes, whole, url: `redis+cluster://${nodes.map(addressOf).join()}` };
}
