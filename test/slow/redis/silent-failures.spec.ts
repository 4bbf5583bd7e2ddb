import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis, startRedisCluster } from '../../support/redis';
import { TestRelay, waystation } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { healthOf, untilJobsRun, untilReady } from '../faults/probes';

const expectDegraded = (relay, cause) =>
  eventuallyPasses(async () => {
    expect(await healthOf(relay)).toEqual({ status: 'degraded', problems: [expect.stringMatching(cause)] });
    expect(relay.child.stderr).toMatch(cause);
  });

async function expectDoctorToBlameRedis(url, cause, ...flags) {
  const doctor = waystation(['doctor', url, '--json', ...flags]);
  expect(await doctor.exited).toBe(1);
  const [first, ...others] = JSON.parse(doctor.stdout).checks.filter(({ ok }) => !ok);
  expect(first).toMatchObject({ check: 'redis', error: expect.stringMatching(cause) });
  expect(new Set(others.map(({ mend }) => mend))).toEqual(new Set(['Fix Redis first.']));
}

test('without the replicas that it is told to wait for, a relay lets users in and says why mail is refused', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url, redisMinReplicas: 1 });
  const client = await RawClient.login(relay.zaxUrl);
  await expect(client.upload(client, 'early')).rejects.toThrow('503 unavailable');
  await expectDegraded(relay, /fewer replicas than --redis-min-replicas 1/);
  await expectDoctorToBlameRedis(relay.adminUrl, /fewer replicas/, '--timeout', '3s');
  expect([await relay.metric('redis_replicas'), await relay.metric('degraded')]).toEqual([0, 1]);

  const replica = await TestRedis.start('--replicaof', '127.0.0.1', String(redis.port));
  await untilReady([relay]);
  await replica.freeze();
  await expectDegraded(relay, /fewer replicas/);
});

test('over maxmemory an idle relay asks little of Redis, says that jobs wait, and runs them again later', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
  await redis.client.config('SET', 'maxmemory', '1');
  await expectDegraded(relay, /over maxmemory/);
  await redis.client.config('RESETSTAT');
  await sleep(2000);
  const scripts = [...(await redis.client.info('commandstats')).matchAll(/cmdstat_eval\w*:calls=(\d+)/g)];
  expect(scripts.reduce((sum, [, calls]) => sum + Number(calls), 0)).toBeLessThan(100);
  await redis.client.config('SET', 'maxmemory', '0');
  await untilJobsRun([redis]);
});

test('a Redis that comes back empty is logged and counted', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
  expect(await relay.metric('redis_losses_total')).toBe(0);
  await redis.restart();
  await eventually(async () => (await relay.metric('redis_losses_total')) === 1);
  expect(relay.child.stderr).toContain('come back empty');
});

test('a shard that comes back empty is logged and counted, whichever it is', async () => {
  const { nodes, url } = await startRedisCluster(() => ['--dir', temporaryFolder()]);
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: url });
  for (const node of nodes) {
    const losses = await relay.metric('redis_losses_total');
    await node.restart();
    await eventually(async () => (await relay.metric('redis_losses_total')) > losses);
    await untilReady([relay]);
  }
  expect(relay.child.stderr).toContain('come back empty');
});

test('a relay that restarts together with its Redis shows that the contents are new', async () => {
  const redis = await TestRedis.start();
  const settings = { roles: 'zax-relay', redis: redis.url, dataDir: temporaryFolder() };
  const startTimes = [];
  for (const isEmptied of [false, false, true]) {
    if (isEmptied) await redis.client.flushall();
    const relay = await TestRelay.start(settings);
    startTimes.push(await relay.metric('redis_contents_start_time_seconds'));
    await relay.child.stop();
  }
  expect(startTimes[1]).toBe(startTimes[0]);
  expect(startTimes[2]).toBeGreaterThan(startTimes[0]);
});

test('with Redis gone, the doctor names that first, and blames nothing else', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ redis: redis.url });
  await redis.kill();
  await eventually(async () => /ECONNREFUSED/.test((await healthOf(relay)).problems.join()));
  await expectDoctorToBlameRedis(relay.adminUrl, /cannot use its Redis.*ECONNREFUSED/);
  await expectDoctorToBlameRedis(relay.zaxUrl, /cannot use its Redis\.$/);
});

test('with the durable Redis gone, the log, /readyz and the doctor say why', async () => {
  const durable = await TestRedis.start('--appendonly', 'yes', '--dir', temporaryFolder());
  const relay = await TestRelay.start({ roles: 'ssb-room', durableRedis: durable.url });
  await durable.kill();
  const cause = /durable Redis is unavailable.*ECONNREFUSED/;
  await eventuallyPasses(async () => expect((await healthOf(relay)).problems.join()).toMatch(cause));
  await eventuallyPasses(() => expect(relay.child.stderr).toMatch(cause));
  const doctor = waystation(['doctor', relay.adminUrl, '--json']);
  await doctor.exited;
  expect(JSON.parse(doctor.stdout).checks[1]).toMatchObject({ check: 'redis', ok: false });
});

test('every role has a count of faults, and the version is a metric', async () => {
  const relay = await TestRelay.start({ roles: 'all' });
  for (const role of [
    'gateway',
    'router',
    'box-cache',
    'zax-relay',
    'ssb-room',
    'ssb-pub',
    'dht-seed',
    'host',
  ]) {
    expect(await relay.metric('drops_total', { role, reason: 'fault' })).toBe(0);
  }
  const version = waystation(['--version']);
  await version.exited;
  expect(await relay.metric('build_info', { version: version.stdout.trim() })).toBe(1);
});
