// Renders each overlay with `kubectl kustomize`, and checks the result with no cluster.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { stopLimitOf } from '@waystation/net';
import { parseAllDocuments } from 'yaml';
import { ALL_SETTINGS, readSettings } from '../../../apps/cli/src/settings';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { ROOT, TestRelay, waystation } from '../../support/relay';
import { readDockerfile } from './dockerfile';
import { TOOLS, installTools, readProjectFile, run, saved, tool, unpackKubectl } from './tools';

const MANIFESTS = join(ROOT, 'deploy/kubernetes');

const SECRETS = { password: 'secret', url: 'rediss://:secret@redis.example.org' };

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
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--pretty', 'false'];
  return run(join(ROOT, 'node_modules/.bin/tsc'), [...flags, 'objects.ts'], { cwd }).output;
}

let kubectl;
beforeAll(() => {
  installTools();
  kubectl = unpackKubectl();
});

const WITH_COMPONENTS = 'public, with its components,';

function render(overlay) {
  if (overlay !== WITH_COMPONENTS) {
    return documentsFrom(kubectl, 'kustomize', join(MANIFESTS, 'overlays', overlay));
  }
  const copy = temporaryFolder();
  cpSync(join(ROOT, 'deploy'), copy, { recursive: true });
  const file = join(copy, 'kubernetes/overlays/public/kustomization.yaml');
  writeFileSync(file, readFileSync(file, 'utf8').replace(/^# (components:| +- )/gm, '$1'));
  return documentsFrom(kubectl, 'kustomize', dirname(file));
}

const OVERLAYS = [...readdirSync(join(MANIFESTS, 'overlays')), WITH_COMPONENTS];

test('all overlays follow the schemas, with no misspelt key', () => {
  const texts = new Set(OVERLAYS.flatMap(render).map((object) => JSON.stringify(object)));
  const objects = [
    ...[...texts].map((text) => JSON.parse(text)),
    ...documentsFrom(join(MANIFESTS, 'monitoring/alerts.sh')),
  ];
  for (const object of objects) new (tool(modelOf(object))[object.kind])(object).validate();
  const deployment = objects.find(({ kind }) => kind === 'Deployment');
  const misspelt = JSON.parse(JSON.stringify(deployment).replace('readOnlyRoot', 'readonlyRoot'));
  expect(
    typeErrors([...objects, misspelt])
      .trim()
      .split('\n'),
  ).toEqual([expect.stringContaining('readonlyRootFilesystem')]);
});

test('every object that the guides name is in some overlay', () => {
  const objects = OVERLAYS.flatMap(render).map(
    ({ kind, metadata }) => `${kind.toLowerCase()} ${metadata.name}`,
  );
  const guides = readdirSync(join(ROOT, 'docs'))
    .map((name) => readProjectFile(`docs/${name}`))
    .join('\n');
  const kinds = 'service|deployment|ingress|statefulset|configmap|networkpolicy';
  const inCommands = guides.matchAll(
    new RegExp(`kubectl .*?\\b(${kinds})[ /]([a-z][\\w-]*\\w)(?![\\w$-])`, 'g'),
  );
  const inProse = guides.matchAll(new RegExp(`the (${kinds}) \`([\\w-]+)\``, 'gi'));
  const named = [...inCommands, ...inProse].map(([, kind, name]) => `${kind.toLowerCase()} ${name}`);
  expect(named.length).toBeGreaterThan(5);
  expect(named.filter((each) => !objects.includes(each))).toEqual([]);
});

test('the variants differ from the public overlay as they say', () => {
  const kindsIn = (overlay) => render(overlay).map(({ kind }) => kind);
  expect(kindsIn('outside-redis')).not.toContain('StatefulSet');
  expect(kindsIn('no-operator')).not.toContain('ServiceMonitor');
  const objects = render(WITH_COMPONENTS);
  const balancers = objects.filter(({ spec }) => spec?.type === 'LoadBalancer');
  expect(
    balancers.map(({ spec }) => [spec.loadBalancerIP, ...spec.ports.map(({ protocol }) => protocol)]),
  ).toEqual([
    ['203.0.113.10', 'UDP'],
    ['203.0.113.10', 'TCP'],
  ]);
  expect(objects.find(({ metadata }) => metadata.name === 'wake-ups').metadata.namespace).toBe('waystation');
});

describe.each(OVERLAYS)('the %s overlay', (overlay) => {
  let objects;
  beforeAll(() => (objects = render(overlay)));

  const all = (...kinds) => objects.filter(({ kind }) => kinds.includes(kind));
  const named = (kind, name) => all(kind).find(({ metadata }) => metadata.name === name);
  const workloads = () => all('Deployment', 'StatefulSet', 'Job');
  const has = (labels, wanted = {}) =>
    Object.entries(wanted).every(([key, value]) => labels?.[key] === value);
  const selectedBy = (wanted) =>
    workloads().filter(({ metadata, spec }) =>
      [0, 1, 2].some((i) =>
        has(
          { ...spec.template.metadata.labels, 'statefulset.kubernetes.io/pod-name': `${metadata.name}-${i}` },
          wanted,
        ),
      ),
    );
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
      if (valueFrom) {
        values[name] = valueFrom.fieldRef
          ? fields[valueFrom.fieldRef.fieldPath]
          : SECRETS[valueFrom.secretKeyRef.key];
      } else values[name] = value.replace(/\$\((\w+)\)/g, (whole, other) => values[other] ?? whole);
    }
    return values;
  }
  const settingsOf = (deployment) =>
    readSettings({}, { ...readDockerfile().env, ...environmentOf(deployment) });

  test('has limits that fit its memory, and scales before they are reached', () => {
    const MIB = 2 ** 20;
    const bytesOf = (text) => Number.parseInt(text) * (/g/i.test(text) ? 1024 : 1) * MIB;
    const relay = named('Deployment', 'waystation-zax-relay');
    const limit = bytesOf(containerOf(relay).resources.limits.memory);
    const whenFull = 150 * MIB + settingsOf(relay).zaxMaxConnections * 8192;
    // Bodies and replies each take up to a sixteenth, and the alert fires at 90%.
    expect(whenFull + limit / 8).toBeLessThan(0.9 * limit);
    const { resource } = named('HorizontalPodAutoscaler', relay.metadata.name).spec.metrics.at(-1);
    expect([resource.name, bytesOf(resource.target.averageValue) < whenFull]).toEqual(['memory', true]);
    for (const pub of all('Deployment').filter(({ metadata }) => metadata.name === 'waystation-ssb-pub')) {
      const { ssbPubCapacity, ssbBlobCapacity } = settingsOf(pub);
      const { args } = containerOf(named('StatefulSet', 'durable-redis'));
      expect(1.5 * (ssbPubCapacity + ssbBlobCapacity)).toBeLessThanOrEqual(
        bytesOf(args[args.indexOf('--maxmemory') + 1]),
      );
    }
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

  if (overlay === 'outside-redis') return;

  test("tells the Redis scripts and the relay the names of the pods' own Services", () => {
    const nodes = named('StatefulSet', 'redis');
    const sentinels = named('StatefulSet', 'sentinel');
    const addressesOf = (set) =>
      Array.from({ length: set.spec.replicas }, (_, i) => {
        const { metadata, spec } = all('Service').find((service) =>
          Object.values(service.spec.selector).includes(`${set.metadata.name}-${i}`),
        );
        return `${metadata.name}:${spec.ports[0].port}`;
      });
    for (const set of [nodes, sentinels]) {
      expect(environmentOf(set)).toMatchObject({
        REDIS_HOST: addressesOf(set)[0].split(':')[0],
        REDIS_NODES: addressesOf(nodes).join(' '),
        REDIS_SENTINELS: addressesOf(sentinels).join(' '),
      });
      const scripts = named('ConfigMap', set.spec.template.spec.volumes[0].configMap.name).data;
      const used = JSON.stringify(containerOf(set)).match(/\/scripts\/[\w.-]+/g);
      expect(Object.keys(scripts)).toEqual(expect.arrayContaining(used.map((path) => basename(path))));
    }
    for (const { redis } of all('Deployment').map(settingsOf)) {
      expect(redis.password).toBe('secret');
      expect(redis.nodes.map(({ host, port }) => `${host}:${port}`)).toEqual(addressesOf(sentinels));
    }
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
