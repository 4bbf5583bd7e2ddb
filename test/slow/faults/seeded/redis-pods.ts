// Redis as deploy/redis runs it: Sentinel from its manifests, and Cluster from its script.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { parse, parseAllDocuments } from 'yaml';
import { ROOT } from '../../../support/relay';
import { buildClockPreload } from '../../../support/stepped-redis';
import { eventually } from '../../../support/wait';
import { PATIENCE_MS, toolsEnvironment } from '../topologies';
import { Pod, busyboxFolder } from './pod';

export const SCRIPTS = join(ROOT, 'deploy/redis');
const PASSWORD = 'secret';

function imageEnvironment() {
  const { REDIS_SERVER, REDIS_CLI, LD_LIBRARY_PATH = '' } = toolsEnvironment();
  return {
    PATH: busyboxFolder(),
    LD_PRELOAD: buildClockPreload(),
    REDIS_SERVER,
    REDIS_CLI,
    LD_LIBRARY_PATH,
    REDIS_PASSWORD: PASSWORD,
  };
}

/** Undefined if it does not answer. */
export async function ask(pod, ...command) {
  const port = pod.name.startsWith('sentinel') ? 26379 : 6379;
  const limits = {
    connectTimeout: 1000,
    commandTimeout: 1000,
    disconnectTimeout: 0,
    retryStrategy: () => null,
    enableReadyCheck: false,
  };
  const client = new Redis({ host: pod.ip, port, password: PASSWORD, ...limits }).on('error', () => {});
  return client
    .call(...command)
    .catch(() => undefined)
    .finally(() => client.disconnect());
}

class RedisPods {
  nodes = [];
  sentinels = [];

  constructor(
    readonly network,
    readonly shardCount,
    readonly image = imageEnvironment(),
  ) {}

  get pods() {
    return [...this.nodes, ...this.sentinels];
  }

  /** Waits until every pod is ready and every primary has two replicas that keep up, and gives the primaries. */
  whole() {
    return eventually(async () => {
      const roles = await Promise.all(this.nodes.map((node) => ask(node, 'role')));
      expect(roles.map((role) => (role?.[0] === 'master' ? role[2].length : role?.[3])).sort()).toEqual([
        ...Array(this.shardCount).fill(2),
        ...Array(2 * this.shardCount).fill('connected'),
      ]);
      await this.expectAgreement();
      for (const pod of this.pods) expect([pod.name, await pod.isReady()]).toEqual([pod.name, true]);
      return this.nodes.filter((_, i) => roles[i][0] === 'master');
    }, PATIENCE_MS);
  }

  /** Replaces a pod, and goes on the moment that it is ready, as a rollout does that nothing else paces. */
  async roll(pod) {
    await pod.stop();
    this.replace(pod);
    await eventually(() => pod.isReady(), PATIENCE_MS);
  }
}

export class SentinelPods extends RedisPods {
  /** How long the pods' own names go on giving their former addresses. */
  nameDelayMs = 0;
  #serviceIps = new Map();
  #timers = [];

  constructor(network, folder = SCRIPTS) {
    super(network, 1);
    const podsOf = (set) => [0, 1, 2].map((i) => new Pod(network, `${set}-${i}`, undefined));
    [this.nodes, this.sentinels] = [podsOf('redis'), podsOf('sentinel')];
    this.apply(folder);
    for (const pod of this.pods) {
      pod.spec = this.#specOf(pod);
      pod.setClock(0);
      this.#publish(pod, 0);
    }
  }

  get url() {
    const { REDIS_SENTINELS } = this.nodes[0].spec.env;
    return `redis+sentinel://:${PASSWORD}@${REDIS_SENTINELS.replaceAll(' ', ',')}/waystation`;
  }

  /** As `kubectl apply`: the Services appear at once, and each pod changes when it is replaced. */
  apply(folder) {
    this.folder = folder;
    const file = join(folder, 'stable-addresses.yaml');
    for (const document of existsSync(file) ? parseAllDocuments(readFileSync(file, 'utf8')) : []) {
      const { metadata, spec } = document.toJS();
      const pod = this.pods.find(({ name }) => name === spec.selector['statefulset.kubernetes.io/pod-name']);
      const ip = this.network.newAddress();
      this.#serviceIps.set(pod, ip);
      this.network.names.addresses.set(metadata.name, ip);
      this.network.route(ip, pod.ip);
    }
  }

  start() {
    for (const pod of this.pods) pod.start();
    return this.whole();
  }

  replace(pod) {
    pod.move();
    pod.spec = this.#specOf(pod);
    this.#publish(pod, this.nameDelayMs);
    pod.start();
  }

  close() {
    this.#timers.forEach(clearTimeout);
  }

  async expectAgreement() {
    const views = await Promise.all(this.sentinels.map((sentinel) => ask(sentinel, 'info', 'sentinel')));
    for (const view of views) expect(view).toMatch(/sentinel_tilt:0[^]*status=ok,.*slaves=2,sentinels=3/);
    expect(new Set(views.map((view) => /address=[^,]*/.exec(view)[0])).size).toBe(1);
    for (const sentinel of this.sentinels) {
      const peers = [
        await ask(sentinel, 'sentinel', 'replicas', 'waystation'),
        await ask(sentinel, 'sentinel', 'sentinels', 'waystation'),
      ];
      expect(JSON.stringify(peers)).not.toMatch(/s_down|disconnected|"role-reported"."master"/);
    }
  }

  #publish(pod, delayMs) {
    const { ip, name } = pod;
    if (this.#serviceIps.has(pod)) this.network.route(this.#serviceIps.get(pod), ip);
    this.#timers.push(
      setTimeout(() => this.network.names.addresses.set(`${name}.${name.split('-')[0]}`, ip), delayMs),
    );
  }

  #specOf({ name }) {
    const read = (file) => readFileSync(join(this.folder, file), 'utf8');
    const set = parseAllDocuments(read(name.startsWith('redis') ? 'nodes.yaml' : 'sentinels.yaml'))
      .map((document) => document.toJS())
      .find(({ kind }) => kind === 'StatefulSet');
    const { command, env, readinessProbe, lifecycle } = set.spec.template.spec.containers[0];
    const { literals } = parse(read('kustomization.yaml')).configMapGenerator.find(
      (map) => map.name === 'redis',
    );
    const own = env
      .filter(({ value }) => value)
      .map((variable) => [variable.name, variable.value.replace('$(POD)', name)]);
    const here = (words) =>
      words?.map((word) => word.replace('/scripts', this.folder).replace('redis-cli', this.image.REDIS_CLI));
    return {
      env: {
        ...this.image,
        ...Object.fromEntries([...literals.map((literal) => literal.split('=')), ...own]),
      },
      command: here(command),
      ready: here(readinessProbe.exec.command),
      preStop: here(lifecycle?.preStop.exec.command),
    };
  }
}

/** Three shards of three. A node keeps its address and its folder. */
export class ClusterPods extends RedisPods {
  url = `redis+cluster://:${PASSWORD}@redis-0.cluster,redis-1.cluster,redis-2.cluster`;

  constructor(network) {
    super(network, 3);
    const script = (name, ...args) => ['sh', join(SCRIPTS, name), ...args];
    this.nodes = Array.from({ length: 9 }, (_, i) => {
      const env = { ...this.image, REDIS_HOST: `redis-${i}.cluster` };
      const pod = new Pod(network, `redis-${i}`, {
        env,
        command: script('cluster-node.sh'),
        ready: script('ready.sh', 'node'),
        preStop: script('hand-over.sh'),
      });
      pod.setClock(0);
      network.names.addresses.set(env.REDIS_HOST, pod.ip);
      return pod;
    });
  }

  async start() {
    const { nodes } = this;
    await Promise.all(nodes.map((node) => node.start().child.waitFor(/Ready to accept/)));
    const ends = [0, 5461, 10922, 16384];
    for (const [i, node] of nodes.entries()) {
      await ask(node, 'cluster', 'set-config-epoch', i + 1);
      if (i < 3) await ask(node, 'cluster', 'addslotsrange', ends[i], ends[i + 1] - 1);
    }
    for (const [i, node] of nodes.entries()) {
      for (const earlier of nodes.slice(0, i)) await ask(node, 'cluster', 'meet', earlier.ip, 6379);
      const primary = await ask(nodes[i % 3], 'cluster', 'myid');
      if (i >= 3) await eventually(() => ask(node, 'cluster', 'replicate', primary), PATIENCE_MS);
    }
    return this.whole();
  }

  replace(pod) {
    pod.start();
  }

  close() {}

  async expectAgreement() {
    for (const node of this.nodes) {
      const table = String(await ask(node, 'cluster', 'nodes'));
      expect(table).not.toMatch(/fail|handshake|disconnected/);
      expect(table.match(/slave/g)).toHaveLength(6);
    }
  }
}
