import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas } from '../../support/relay';
import { eventually, eventuallyPasses, freePort } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce } from '../../telehash/support';
import { RawClient } from '../../zax/raw-client';
import { BALANCED, Ledger, report } from './ledger';
import { healthOf, untilJobsRun, untilReady } from './probes';
import { PATIENCE_MS } from './topologies';

const ROLES = ['gateway', 'router', 'router', 'box-cache,zax-relay'];
const statusesOf = (relays) => Promise.all(relays.map(async (relay) => (await relay.readiness()).status));

test('with Redis away for 30 s bridges flow and requests are refused, and it may come back empty', async () => {
  const redis = await TestRedis.start();
  const relays = await startReplicas(
    redis.url,
    ROLES.map((roles) => ({ roles })),
    { rateLimits: 'off' },
  );
  await untilReady(relays);
  const gateway = relays[0];
  const zaxUrl = relays[3].zaxUrl;
  const endpoints = await Promise.all(
    Array.from({ length: 8 }, () => BareEndpoint.link(gateway.document.telehash)),
  );
  const [alice, bob] = endpoints;
  const handshake = await introduce(alice, bob);
  await expectBridged(bob, handshake, alice);
  const user = await RawClient.login(zaxUrl);
  const ledger = await Ledger.open(zaxUrl);

  await redis.kill();
  const returnAt = Date.now() + 30_000;
  await eventuallyPasses(async () => expect(await statusesOf(relays)).toEqual([200, 503, 503, 503]));
  await eventually(async () => (await healthOf(gateway)).status === 'degraded');
  const heldByRedis = [...ledger.acknowledged];
  while (Date.now() < returnAt) {
    await expectBridged(bob, handshake, alice);
    await expect(user.call('count')).rejects.toThrow('503 unavailable');
    expect(await statusesOf(relays)).toEqual([200, 503, 503, 503]);
    await sleep(1000);
  }

  await redis.restart();
  const returnedAt = Date.now();
  await untilReady(relays);
  await ledger.flowing();
  report('served and ready after', Date.now() - returnedAt);
  // No endpoint has shaken hands again, so one on another router is found only if its link registered anew.
  for (const other of endpoints.slice(1)) {
    const asked = other.connects.length;
    await eventually(async () => {
      alice.peer(other.hashname, handshake);
      return sleep(200).then(() => other.connects.length > asked);
    }, PATIENCE_MS);
  }
  report('links registered after', Date.now() - returnedAt);
  await untilJobsRun([redis]);
  const books = await ledger.close();
  expect({ ...books, lost: books.lost.filter((id) => !heldByRedis.includes(id)) }).toEqual(BALANCED);
});

test('a relay that starts without Redis waits unready, and serves once it is there', async () => {
  const redis = new TestRedis(await freePort());
  const relay = await TestRelay.spawn({ redis: redis.url, dataDir: temporaryFolder(), rateLimits: 'off' });
  expect(await statusesOf([relay])).toEqual([503]);
  expect((await healthOf(relay)).problems.join()).toContain('ECONNREFUSED');
  await expect(RawClient.login(relay.zaxUrl)).rejects.toThrow('503 unavailable');

  await redis.restart();
  const startedAt = Date.now();
  await untilReady([relay]);
  report('ready after', Date.now() - startedAt);
  await BareEndpoint.link(relay.document.telehash);
  const ledger = await Ledger.open(relay.zaxUrl);
  await untilJobsRun([redis]);
  expect(await ledger.close()).toEqual(BALANCED);
});

test('a repeating job whose schedule is lost runs again', async () => {
  const redis = await TestRedis.start();
  await TestRelay.start({ redis: redis.url, roles: 'zax-relay' });
  await untilJobsRun([redis]);
  await redis.client.del(await redis.client.keys('w1:{jobs}:sweep:*'));
  await sleep(500);
  await untilJobsRun([redis]);
});

test('readiness fails while only the subscription is lost', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ redis: redis.url, roles: 'zax-relay' });
  await redis.client.call('acl', 'setuser', 'default', 'resetchannels');
  await eventuallyPasses(async () => expect((await healthOf(relay)).problems.join()).toContain('for bus'));
  expect(await statusesOf([relay])).toEqual([503]);
  await redis.client.call('acl', 'setuser', 'default', 'allchannels');
  await untilReady([relay]);
});

test('at maxmemory uploads get relay-full, owners log in, read and delete, and uploads resume', async () => {
  const redis = await TestRedis.start('--maxmemory', '32mb');
  const { zaxUrl } = await TestRelay.start({ redis: redis.url, roles: 'zax-relay', rateLimits: 'off' });
  const sender = await RawClient.login(zaxUrl);
  const owner = await RawClient.login(zaxUrl);
  const ledger = await Ledger.open(zaxUrl);
  const texts = Array.from({ length: 100 }, (_, i) => String(i).padEnd(100_000));
  for (const text of texts) await sender.upload(owner, text);

  await redis.client.config('SET', 'maxmemory', '10mb');
  await expect(redis.client.set('probe', 1)).rejects.toThrow('OOM');
  await expect(sender.upload(owner, 'one more')).rejects.toThrow('507 relay-full');
  await eventually(() => ledger.failures.length > 20);

  expect(await owner.login()).toBe(texts.length);
  const read = [];
  for (;;) {
    const page = await owner.call('download');
    if (page.length === 0) break;
    read.push(...page.map(({ data }) => data));
    await owner.call('delete', { payload: page.map(({ nonce }) => nonce) });
  }
  expect(read).toEqual(texts);
  const books = await ledger.close();
  expect({ ...books, strangeFailures: [...new Set(books.strangeFailures)] }).toEqual({
    ...BALANCED,
    strangeFailures: ['507 relay-full'],
  });
  await untilJobsRun([redis]);
});
