import { copyFileSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { once } from 'node:events';
import { parseRedisUrl } from '@waystation/engine';
import { diagnose } from '../../../libs/platform/engine/src/redis/diagnosis';
import { openTestEngine, recordingObserver } from '../../../libs/platform/engine/src/redis/engine.fixture';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis, startRedisCluster } from '../../support/redis';
import { FREE_PORTS, TestRelay, toFlags, waystation } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { healthOf, untilReady } from '../faults/probes';
import {
  LEAST_ACL,
  LEAST_SENTINEL_ACL,
  addOnlyUser,
  makeAuthority,
  setPassword,
  startClusterWithUser,
  startTlsCluster,
  startTlsRedis,
  startWatchedPrimary,
  without,
} from './set-ups';

let files;
beforeAll(async () => (files = await makeAuthority()));

const RESTRICTED = without('CONFIG', 'DEBUG', 'SAVE', 'BGSAVE', 'REPLICAOF', 'SLAVEOF', 'MIGRATE');
const refusedStart = async (settings) => {
  const child = waystation([
    'up',
    ...toFlags({ ...FREE_PORTS, dataDir: temporaryFolder(), roles: 'zax-relay', ...settings }),
  ]);
  expect(await child.exited).not.toBe(0);
  return child.stderr;
};

test.each([
  [
    'a TLS cluster that gives host names, with a user and no CONFIG, as ElastiCache and MemoryDB',
    async () => {
      const node = await startTlsCluster(files, 'hostname', ...RESTRICTED);
      await addOnlyUser(node, ['~*', '&*', '+@all']);
      return { redis: `rediss+cluster://waystation:secret@localhost:${node.tlsPort}`, redisTlsCa: files.ca };
    },
  ],
  [
    'a TLS cluster that gives IP addresses, with a certificate for its name, as Azure',
    async () => {
      const node = await startTlsCluster(files, 'ip', ...RESTRICTED);
      await setPassword(node, 'secret');
      return { redis: `rediss+cluster://:secret@localhost:${node.tlsPort}`, redisTlsCa: files.ca };
    },
  ],
  [
    'a TLS cluster whose certificate is only for the address that its name leads to',
    async () => {
      const own = await makeAuthority('127.0.0.1');
      const node = await startTlsCluster(own, 'ip');
      return { redis: `rediss+cluster://localhost:${node.tlsPort}`, redisTlsCa: own.ca };
    },
  ],
  [
    'a private authority, and no CONFIG, CLIENT, COMMAND or OBJECT, as Memorystore',
    async () => {
      const node = await startTlsRedis(files, {}, ...RESTRICTED, ...without('CLIENT', 'COMMAND', 'OBJECT'));
      return { redis: `rediss://localhost:${node.tlsPort}`, redisTlsCa: files.ca };
    },
  ],
  [
    'client certificates',
    async () => {
      const node = await startTlsRedis(files, { needsClientCertificate: true });
      return {
        redis: `rediss://localhost:${node.tlsPort}`,
        redisTlsCa: files.ca,
        redisTlsCert: files.cert,
        redisTlsKey: files.key,
      };
    },
  ],
  [
    'Sentinels that have a password of their own',
    async () => {
      const { primary, sentinel, urlFor } = await startWatchedPrimary();
      await Promise.all([setPassword(primary, 'secret'), setPassword(sentinel, 'another')]);
      return { redis: urlFor(':secret@'), redisSentinelPassword: 'another' };
    },
  ],
  [
    "Sentinels that know the data nodes' user, with the least ACL",
    async () => {
      const { primary, sentinel, urlFor } = await startWatchedPrimary();
      await Promise.all([addOnlyUser(primary, LEAST_ACL), addOnlyUser(sentinel, LEAST_SENTINEL_ACL)]);
      return { redis: urlFor('waystation:secret@') };
    },
  ],
  [
    "Sentinels that have only that user's password",
    async () => {
      const { primary, sentinel, urlFor } = await startWatchedPrimary();
      await Promise.all([addOnlyUser(primary, LEAST_ACL), setPassword(sentinel, 'secret')]);
      return { redis: urlFor('waystation:secret@') };
    },
  ],
])('mail goes through %s', async (_, start) => {
  const dataDir = temporaryFolder();
  const relay = await TestRelay.start({ roles: 'zax-relay', dataDir, ...(await start()) });
  const client = await RawClient.login(relay.zaxUrl);
  await client.upload(client, 'hello');
  expect(await client.downloadTexts()).toEqual(['hello']);
  expect(await healthOf(relay)).toEqual({ status: 'ready', problems: [] });
  const purge = waystation([
    'purge',
    '--to',
    client.hpk,
    '--yes',
    ...toFlags({ dataDir, adminPort: new URL(relay.adminUrl).port }),
  ]);
  expect([await purge.exited, await client.call('count')]).toEqual([0, 0]);
});

test('the least ACL is enough for every role, wake-ups, and jobs on a cluster', async () => {
  const { nodes, url } = await startClusterWithUser(LEAST_ACL);
  let calls = 0;
  const hook = createServer((_, response) => response.writeHead(++calls === 1 ? 503 : 200).end());
  await once(hook.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => hook.close().closeAllConnections());
  const relay = await TestRelay.start({
    roles: 'all',
    redis: url,
    wakeWebhookUrl: `http://127.0.0.1:${hook.address().port}`,
    wakeWebhookSecret: 'a'.repeat(32),
  });
  expect(await waystation(['doctor', relay.adminUrl, '--timeout', '40s']).exited).toBe(0);
  const client = await RawClient.login(relay.zaxUrl);
  await client.call('registerWake', { method: 'webhook', token: 'phone' });
  await client.upload(client, 'hello');
  await eventually(() => calls === 2, 60_000);

  const denials = await Promise.all(nodes.map((node) => node.client.call('acl', 'log', 100)));
  // ioredis names itself to the server, and goes on if it may not.
  expect(JSON.stringify(denials).match(/"object","(?!client)[^"]*"/g)).toBeNull();
});

const withUser = async (rules) => {
  const redis = await TestRedis.start();
  await addOnlyUser(redis, rules);
  return { redis: redis.url.replace('//', '//waystation:secret@') };
};
const onTls = async (login, settings, options) => ({
  redis: `rediss://${login}:${(await startTlsRedis(files, options)).tlsPort}`,
  ...settings,
});

test.each([
  ['an ACL without channels', /may not use the channels w1:\*/, () => withUser(['~*', '+@all'])],
  ['an ACL without INFO', /may not run INFO/, () => withUser(['~*', '&*', '+@all', '-info'])],
  ['an ACL without GETRANGE', /may not run GETRANGE/, () => withUser([...LEAST_ACL, '-getrange'])],
  ['an ACL without MULTI', /may not run MULTI/, () => withUser([...LEAST_ACL, '-multi'])],
  ['an ACL without our keys', /may not use the keys w1:\*/, () => withUser(['~other:*', '&*', '+@all'])],
  [
    'a wrong Cluster password',
    /does not accept the user or the password/,
    async () => ({ redis: (await startClusterWithUser(LEAST_ACL)).url.replace('secret', 'wrong') }),
  ],
  [
    'no password',
    /needs a password/,
    async () => ({ redis: (await withUser(LEAST_ACL)).redis.replace('waystation:secret@', '') }),
  ],
  [
    "a Sentinel's other password",
    /--redis-sentinel-password/,
    async () => {
      const { sentinel, urlFor } = await startWatchedPrimary();
      await setPassword(sentinel, 'another');
      return { redis: urlFor(':secret@') };
    },
  ],
  [
    "a slip in the primary's name",
    /no primary by the name .*"mial"/,
    async () => ({ redis: (await startWatchedPrimary()).urlFor('', 'mial') }),
  ],
  [
    'a plain URL for a Sentinel',
    /Write redis\+sentinel:/,
    async () => ({ redis: (await startWatchedPrimary()).sentinel.url }),
  ],
  [
    'a plain URL for a cluster',
    /Write redis\+cluster:/,
    async () => ({ redis: (await startRedisCluster()).nodes[0].url }),
  ],
  [
    'a cluster URL for one server',
    /Write redis:/,
    async () => ({ redis: (await TestRedis.start()).url.replace('redis', 'redis+cluster') }),
  ],
  [
    "a replica's address",
    /is a replica/,
    async () => ({
      redis: (await TestRedis.start('--replicaof', '127.0.0.1', String((await TestRedis.start()).port))).url,
    }),
  ],
  [
    'TLS to a plain port',
    /write redis:\/\//,
    async () => ({ redis: (await TestRedis.start()).url.replace('redis', 'rediss') }),
  ],
  [
    'no TLS to a TLS port',
    /write rediss:\/\//,
    async () => ({ redis: `redis://localhost:${(await startTlsRedis(files)).tlsPort}` }),
  ],
  ['a private authority', /--redis-tls-ca/, () => onTls('localhost')],
  ['a certificate for another name', /neither that name/, () => onTls('127.0.0.1', { redisTlsCa: files.ca })],
  [
    'no client certificate',
    /--redis-tls-cert/,
    () => onTls('localhost', { redisTlsCa: files.ca }, { needsClientCertificate: true }),
  ],
])('%s is named as a problem, and logged', async (_, cause, start) => {
  const { redis, redisTlsCa } = await start();
  const tlsFiles = { ca: redisTlsCa && (() => readFileSync(redisTlsCa)) };
  const observer = recordingObserver();
  const engine = await openTestEngine(redis, { address: { ...parseRedisUrl(redis), tlsFiles }, observer });
  await eventuallyPasses(() =>
    expect([...engine.problems(), ...engine.degradations()].join()).toMatch(cause),
  );
  expect([engine.hasWorked, observer.warnings.join()]).toEqual([false, expect.stringMatching(cause)]);
});

test.each([
  ['that it may not select', async () => `${(await withUser([...LEAST_ACL, '-select'])).redis}/3`],
  ['that Redis lacks', async () => `${(await TestRedis.start()).url}/99`],
])('given a database %s, a relay says that it uses database 0', async (_, start) => {
  const engine = await openTestEngine(await start(), { observer: recordingObserver() });
  expect(engine.degradations()).toEqual([expect.stringMatching(/uses database 0/)]);
});

test.each([
  ['missing', /needs a client certificate/, async () => ({})],
  ['from another authority', /does not accept the certificate/, () => makeAuthority()],
])('a client certificate that is %s is named every time', async (_, cause, start) => {
  const { redis } = await onTls('localhost', {}, { needsClientCertificate: true });
  const paths = Object.entries({ ...(await start()), ca: files.ca });
  const tlsFiles = Object.fromEntries(paths.map(([use, path]) => [use, () => readFileSync(path)]));
  for (let i = 0; i < 20; i++) expect(await diagnose({ ...parseRedisUrl(redis), tlsFiles })).toMatch(cause);
});

test('a gateway that has never reached Redis is not ready, and says why', async () => {
  const { redis } = await withUser(LEAST_ACL);
  const relay = await TestRelay.spawn({ roles: 'gateway', redis: redis.replace('secret', 'wrong') });
  await eventuallyPasses(() =>
    expect(relay.child.stderr).toContain('does not accept the user or the password'),
  );
  expect(await healthOf(relay)).toMatchObject({
    status: 'unready',
    problems: expect.arrayContaining([expect.stringContaining('password')]),
  });
});

test('unusable TLS files stop the start, and say what is wrong', async () => {
  const redis = 'rediss://localhost:1';
  const other = await makeAuthority();
  expect(await refusedStart({ redis, redisTlsCa: files.key })).toMatch(/--redis-tls-ca .*no certificate/);
  expect(await refusedStart({ redis, redisTlsCert: files.cert, redisTlsKey: files.cert })).toMatch(
    /--redis-tls-key .*no private key/,
  );
  expect(await refusedStart({ redis, redisTlsCert: files.cert, redisTlsKey: other.key })).toMatch(
    /is not the key of/,
  );
});

test('a renewed authority is used without a restart', async () => {
  const stale = await makeAuthority();
  const relay = await TestRelay.spawn({
    roles: 'zax-relay',
    ...(await onTls('localhost', { redisTlsCa: stale.ca })),
  });
  expect((await relay.readiness()).status).toBe(503);
  copyFileSync(files.ca, stale.ca);
  await untilReady([relay]);
});

test('what INFO gives away of a Redis without CONFIG refuses a new relay, and degrades one that uses it', async () => {
  const redis = await TestRedis.start('--rename-command', 'CONFIG', 'OWN-CONFIG');
  const settings = { roles: 'zax-relay', redis: redis.url, dataDir: temporaryFolder() };
  await (await TestRelay.start(settings)).child.stop('SIGKILL');
  await redis.client.call('OWN-CONFIG', 'set', 'maxmemory-policy', 'volatile-lru', 'appendonly', 'yes');
  const harm = /logs to disk and evicts keys/;

  const relay = await TestRelay.start(settings);
  expect(await healthOf(relay)).toEqual({ status: 'degraded', problems: [expect.stringMatching(harm)] });
  expect(await relay.metric('redis_unsafe')).toBe(1);
  await relay.child.stop('SIGKILL');
  await redis.client.flushall();
  expect(await refusedStart(settings)).toMatch(harm);
});
