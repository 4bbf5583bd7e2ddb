// Renders each overlay with `kubectl kustomize`, and checks the result with no cluster.
import { execFileSync } from 'node:child_process';
import { readdirSync, symlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { stopLimitOf } from '@waystation/net';
import { parseAllDocuments } from 'yaml';
import { ALL_SETTINGS, readSettings } from '../../../apps/cli/src/settings';
import { temporaryFolder } from '../../support/cleanup';
import { environmentFor, unpackDebianRedis } from '../../support/find-redis';
import { Child } from '../../support/process';
import { TestRedis } from '../../support/redis';
import { ROOT, TestRelay, waystation } from '../../support/relay';
import { eventually, freePort } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { readDockerfile } from './dockerfile';
import { TOOLS, installTools, readProjectFile, run, saved, tool, unpackKubectl } from './tools';

const MANIFESTS = join(ROOT, 'deploy/kubernetes');

const documentsFrom = (command, ...args) =>
  parseAllDocuments(execFileSync(command, args, { encoding: 'utf8' })).map((document) => document.toJS());

function modelOf({ apiVersion, kind }) {
  const library = apiVersion.startsWith('monitoring.coreos.com/')
    ? '@kubernetes-models/prometheus-operator'
    : 'kubernetes-models';
  return `${library}/${apiVersion}/${kind}`;
}

/** The models' schemas accept unknown keys, but their types do not. */
function typeErrors(objects) {
  const checks = objects.map(
    (object) => `(${JSON.stringify(object)}) satisfies import('${modelOf(object)}').I${object.kind};`,
  );
  const cwd = dirname(saved('objects.ts', checks.join('\n')));
  symlinkSync(join(TOOLS, 'node_modules'), join(cwd, 'node_modules'));
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext'];
  return run(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'objects.ts'], { cwd }).output;
}

let kubectl;
beforeAll(() => {
  installTools();
  kubectl = unpackKubectl();
});

describe.each(readdirSync(join(MANIFESTS, 'overlays')))('the %s overlay', (overlay) => {
  let objects;
  beforeAll(() => {
    objects = [
      ...documentsFrom(kubectl, 'kustomize', join(MANIFESTS, 'overlays', overlay)),
      ...documentsFrom(join(MANIFESTS, 'monitoring/alerts.sh')),
    ];
  });

  const all = (...kinds) => objects.filter(({ kind }) => kinds.includes(kind));
  const named = (kind, name) => all(kind).find(({ metadata }) => metadata.name === name);
  const workloads = () => all('Deployment', 'StatefulSet', 'Job');
  const has = (labels, wanted = {}) =>
    Object.entries(wanted).every(([key, value]) => labels?.[key] === value);
  const selectedBy = (wanted) => workloads().filter(({ spec }) => has(spec.template.metadata.labels, wanted));
  const containerOf = ({ spec }) => spec.template.spec.containers[0];

  /** The variables of a workload's first pod, as the kubelet would fill them in. */
  function environmentOf(workload) {
    const { envFrom = [], env = [] } = containerOf(workload);
    const values = Object.assign(
      {},
      ...envFrom.map((from) => named('ConfigMap', from.configMapRef.name).data),
    );
    const fields = { 'metadata.name': `${workload.metadata.name}-0` };
    for (const [key, value] of Object.entries(workload.spec.template.metadata.labels)) {
      fields[`metadata.labels['${key}']`] = value;
    }
    for (const { name, value, valueFrom } of env) {
      if (valueFrom) values[name] = valueFrom.fieldRef ? fields[valueFrom.fieldRef.fieldPath] : 'secret';
      else values[name] = value.replace(/\$\((\w+)\)/g, (whole, other) => values[other] ?? whole);
    }
    return values;
  }
  const settingsOf = (deployment) =>
    readSettings({}, { ...readDockerfile().env, ...environmentOf(deployment) });

  test('follows the schemas, with no misspelt key', () => {
    for (const object of objects) new (tool(modelOf(object))[object.kind])(object).validate();
    const misspelt = JSON.parse(JSON.stringify(all('Deployment')[0]).replace('readOnlyRoot', 'readonlyRoot'));
    expect(
      typeErrors([...objects, misspelt])
        .trim()
        .split('\n'),
    ).toEqual([expect.stringContaining('readonlyRootFilesystem')]);
  });

  test('confines every pod, and gives it no service links, and no disk unless it is the durable store', () => {
    for (const workload of workloads()) {
      const pod = workload.spec.template.spec;
      expect(pod).toMatchObject({ enableServiceLinks: false, securityContext: { runAsNonRoot: true } });
      expect(containerOf(workload)).toMatchObject({
        securityContext: { readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } },
        resources: { requests: { cpu: expect.anything() }, limits: { memory: expect.anything() } },
      });
      const onDisk = (volume) => !(volume.secret || volume.configMap || volume.emptyDir?.medium === 'Memory');
      expect(pod.volumes?.filter(onDisk) ?? []).toEqual([]);
      expect('volumeClaimTemplates' in workload.spec).toBe(workload.metadata.name === 'durable-redis');
    }
  });

  test('gives each role settings that the relay accepts, and ports that it opens', () => {
    const known = ALL_SETTINGS.map(({ variable }) => variable);
    for (const deployment of all('Deployment')) {
      const ours = Object.keys(environmentOf(deployment)).filter((name) => name.startsWith('WAYSTATION_'));
      expect(known).toEqual(expect.arrayContaining(ours));
      const settings = settingsOf(deployment);
      expect(settings.roles.map((role) => `waystation-${role}`)).toEqual([deployment.metadata.name]);
      const { ports, volumeMounts, readinessProbe } = containerOf(deployment);
      const opened = Object.keys(settings).flatMap((key) => (key.endsWith('Port') ? [settings[key]] : []));
      expect(opened).toEqual(expect.arrayContaining(ports.map(({ containerPort }) => containerPort)));
      expect(volumeMounts[0].mountPath).toBe(settings.dataDir);
      expect(settings.drainDelay / 1000).toBeGreaterThan(
        readinessProbe.periodSeconds * readinessProbe.failureThreshold,
      );
      expect(stopLimitOf(settings.drainDelay)).toBeLessThan(25_000);
    }
  });

  test('gives the private keys to routers and rooms alone', () => {
    const mounting = all('Deployment').filter(({ spec }) =>
      spec.template.spec.volumes.some(({ secret }) => secret?.secretName === 'waystation-identity'),
    );
    expect(
      mounting.map(({ metadata }) => metadata.name).filter((name) => name !== 'waystation-ssb-room'),
    ).toEqual(['waystation-router']);
  });

  test('names only Secrets that the guide makes', () => {
    const names = JSON.stringify(objects).matchAll(
      /"secretName":"(.+?)"|"secretKeyRef":{[^}]*"name":"(.+?)"/g,
    );
    const made = readProjectFile('docs/deploying.md').matchAll(/create secret \w+ (\S+)/g);
    expect([...made].map(([, name]) => name)).toEqual(
      expect.arrayContaining([...names].map(([, volume, variable]) => volume ?? variable)),
    );
  });

  test('gives each Deployment its own autoscaler, disruption budget and spread, but never runs two seeds', () => {
    for (const deployment of all('Deployment')) {
      const { name } = deployment.metadata;
      if (name === 'waystation-dht-seed') {
        expect([deployment.spec.replicas, deployment.spec.strategy]).toEqual([1, { type: 'Recreate' }]);
        expect(named('HorizontalPodAutoscaler', name) ?? named('PodDisruptionBudget', name)).toBeUndefined();
        continue;
      }
      expect(named('HorizontalPodAutoscaler', name).spec.scaleTargetRef.name).toBe(name);
      const [spread] = deployment.spec.template.spec.topologySpreadConstraints;
      for (const selector of [named('PodDisruptionBudget', name).spec.selector, spread.labelSelector]) {
        expect(selectedBy(selector.matchLabels)).toEqual([deployment]);
      }
    }
  });

  test('leads every Service, Ingress rule, monitor and policy to pods that exist', () => {
    for (const { spec } of all('Service')) {
      expect(selectedBy(spec.selector)).not.toEqual([]);
      for (const workload of selectedBy(spec.selector)) {
        for (const { name, port } of spec.ports) {
          expect(containerOf(workload).ports).toContainEqual(
            expect.objectContaining({ name, containerPort: port }),
          );
        }
      }
      if (spec.type === 'LoadBalancer') expect(spec.externalTrafficPolicy).toBe('Local');
    }
    for (const { http } of all('Ingress').flatMap(({ spec }) => spec.rules)) {
      const { name, port } = http.paths[0].backend.service;
      expect(named('Service', name).spec.ports).toContainEqual(expect.objectContaining(port));
    }
    for (const { spec } of all('ServiceMonitor')) {
      expect(
        all('Service').filter(({ metadata }) => has(metadata.labels, spec.selector.matchLabels)),
      ).toHaveLength(1);
    }
    for (const { spec } of all('NetworkPolicy')) {
      const peers = [...(spec.ingress ?? []), ...(spec.egress ?? [])].flatMap(
        ({ from, to }) => from ?? to ?? [],
      );
      for (const { podSelector } of [spec, ...peers]) {
        if (podSelector) expect(selectedBy(podSelector.matchLabels)).not.toEqual([]);
      }
    }
  });

  test("publishes the Ingress's hosts to clients", () => {
    const { zaxUrl, telehashHttpUrl } = settingsOf(named('Deployment', 'waystation-gateway'));
    const { rules, tls } = named('Ingress', 'waystation').spec;
    const hosts = [zaxUrl, telehashHttpUrl].map((url) => new URL(url).host);
    expect(rules.map(({ host }) => host)).toEqual(hosts);
    expect(tls[0].hosts).toEqual(hosts);
  });

  test('tells the Redis scripts and the relay the names that the pods will have', () => {
    const nodes = named('StatefulSet', 'redis');
    const sentinels = named('StatefulSet', 'sentinel');
    const addressesOf = (set) =>
      Array.from({ length: set.spec.replicas }, (_, i) => {
        return `${set.metadata.name}-${i}.${set.spec.serviceName}:${containerOf(set).ports[0].containerPort}`;
      });
    for (const set of [nodes, sentinels]) {
      expect(environmentOf(set)).toMatchObject({
        REDIS_HOST: addressesOf(set)[0].split(':')[0],
        REDIS_NODES: addressesOf(nodes).join(' '),
        REDIS_SENTINELS: addressesOf(sentinels).join(' '),
      });
      const scripts = named('ConfigMap', set.spec.template.spec.volumes[0].configMap.name).data;
      expect(Object.keys(scripts)).toContain(basename(containerOf(set).command[1]));
    }
    for (const { redis } of all('Deployment').map(settingsOf)) {
      expect(redis.password).toBe('secret');
      expect(redis.nodes.map(({ host, port }) => `${host}:${port}`)).toEqual(addressesOf(sentinels));
    }
  });

  test("stores mail in the Redis that its pods' commands and variables start, as processes", async () => {
    const pods = [];
    for (const set of [named('StatefulSet', 'redis'), named('StatefulSet', 'sentinel')]) {
      for (let i = 0; i < set.spec.replicas; i++) {
        pods.push({ set, host: `${set.metadata.name}-${i}.${set.spec.serviceName}`, port: await freePort() });
      }
    }
    const onLoopback = (text) =>
      pods.reduce((now, { host, port }) => now.replace(RegExp(`${host}(:\\d+)?`), `127.0.0.1:${port}`), text);
    const found = JSON.parse(process.env.TEST_REDIS);
    const source = found.binary ? found : unpackDebianRedis(temporaryFolder());

    for (const { set, port } of pods) {
      const [shell, script, ...flags] = containerOf(set).command;
      const env = {
        ...environmentFor(source),
        ...Object.fromEntries(
          Object.entries(environmentOf(set)).map(([name, text]) => [name, onLoopback(text)]),
        ),
        REDIS_HOST: '127.0.0.1',
        REDIS_PORT: port,
        REDIS_DIR: temporaryFolder(),
        REDIS_SERVER: source.binary,
        REDIS_CLI: source.binary.replace(/server$/, 'cli'),
      };
      const args = [join(ROOT, 'deploy/redis', basename(script)), ...flags, '--bind', '127.0.0.1'];
      await new Child(shell, args, { env }).waitFor(/Ready to accept connections|Sentinel ID is/);
    }

    const variables = environmentOf(named('Deployment', 'waystation-zax-relay'));
    const relay = await TestRelay.start({
      roles: variables.WAYSTATION_ROLES,
      redis: onLoopback(variables.WAYSTATION_REDIS),
      redisMinReplicas: variables.WAYSTATION_REDIS_MIN_REPLICAS,
    });
    // The replicas may still be copying.
    const client = await eventually(() => RawClient.login(relay.zaxUrl));
    await client.upload(client, 'hello');
    expect(await client.downloadTexts()).toEqual(['hello']);
  });
});

test('the scuttlebutt overlay runs a room and a pub on a durable Redis that its own flags start', async () => {
  const objects = documentsFrom(kubectl, 'kustomize', join(MANIFESTS, 'overlays/scuttlebutt'));
  const containerOf = (name) =>
    objects.find(({ metadata, spec }) => metadata.name === name && spec?.template).spec.template.spec
      .containers[0];
  const flags = containerOf('durable-redis').args.map((flag) => flag.replace('$(REDIS_PASSWORD)', 'secret'));
  const redis = await TestRedis.start(...flags.map((flag) => (flag === '/data' ? temporaryFolder() : flag)));
  const urls = ['waystation-ssb-room', 'waystation-ssb-pub'].map(
    (name) => containerOf(name).env.find((variable) => variable.name === 'WAYSTATION_DURABLE_REDIS').value,
  );
  expect(urls[0]).toBe(urls[1]);
  const durableRedis = urls[0]
    .replace('$(REDIS_PASSWORD)', 'secret')
    .replace(/durable-redis$/, `127.0.0.1:${redis.port}`);
  const relay = await TestRelay.start({ roles: 'ssb-room,ssb-pub', durableRedis });
  const doctor = waystation(['doctor', relay.adminUrl, '--timeout', '40s']);
  expect([await doctor.exited, doctor.stdout]).toEqual([
    0,
    expect.stringMatching(/ok +ssb-room-tunnel[^]*All 5 checks/),
  ]);
  expect(relay.child.stderr).not.toContain('appendfsync');
});

test('the bench overlay, which has no rate limits, keeps to its namespace and gets no outside address', () => {
  const objects = documentsFrom(kubectl, 'kustomize', join(MANIFESTS, 'overlays/bench'));
  const namespaces = objects.map(({ metadata }) => metadata.namespace ?? metadata.name);
  expect(new Set(namespaces)).toEqual(new Set(['waystation-bench']));
  const services = objects.filter(({ kind }) => kind === 'Service');
  expect(new Set(services.map(({ spec }) => spec.type ?? 'ClusterIP'))).toEqual(new Set(['ClusterIP']));
  expect(services.map(({ metadata }) => metadata.name)).toContain('waystation-zax-relay');
});
