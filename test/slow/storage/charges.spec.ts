import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas } from '../../support/relay';
import { eventually } from '../../support/wait';
import { b64 } from '../../zax/raw-client';
import { LIGHT, loginMany, sendUntilRefused, useZaxLightly } from '../fairness/clients';

const text = (bytes) => b64(randomBytes(bytes));
const nobody = () => ({ hpk: text(32) });
const withNodeOptions = (options) => ({ ...process.env, NODE_OPTIONS: options });

async function emptyMailbox(client) {
  for (;;) {
    const { messages } = await client.call('fetch');
    if (messages.length === 0) return;
    await client.call('delete', { payload: messages.map(({ token }) => token) });
  }
}

/** Uploads on several connections until it is told to stop, whatever the answers. */
function keepUploading(sender, recipient) {
  let isOn = true;
  const lanes = Array.from({ length: 8 }, async () => {
    while (isOn) await sender.upload(recipient, text(1000)).catch(() => sleep(20));
  });
  return () => {
    isOn = false;
    return Promise.all(lanes);
  };
}

const talliesIn = (redis) => redis.client.keys('w1:{???????????}:[tu]');

describe('on Redis', () => {
  async function start() {
    const redis = await TestRedis.start();
    const shared = { roles: 'zax-relay', zaxSenderMessages: 10_000, dataDir: temporaryFolder() };
    const relays = await startReplicas(redis.url, [{}, {}], shared);
    const [alice, bob] = await loginMany(2, relays[0].zaxUrl);
    bob.urls = [relays[1].zaxUrl];
    return { redis, relays, alice, bob };
  }

  async function expectNothingCharged(redis, relay) {
    await eventually(
      async () => (await relay.metric('stored_bytes')) === 0 && (await talliesIn(redis)).length === 0,
      40_000,
    );
  }

  test('charges return to zero after Redis has paused during uploads', async () => {
    const { redis, relays, alice, bob } = await start();
    const stop = keepUploading(alice, bob);
    await eventually(async () => (await bob.call('count')) > 200);
    await redis.freeze();
    await eventually(async () => (await relays[0].readiness()).status === 503);
    await redis.thaw();
    await stop();
    await eventually(async () => (await bob.call('count')) > 200);
    expect(await talliesIn(redis)).not.toEqual([]);
    await emptyMailbox(bob);
    await expectNothingCharged(redis, relays[1]);
  }, 90_000);

  test('charges return to zero after a replica is killed with refunds that it has not reported', async () => {
    const { redis, relays, alice, bob } = await start();
    for (let i = 0; i < 300; i++) await alice.upload(bob, text(1000));
    await eventually(async () => (await relays[1].metric('stored_bytes')) > 300_000);
    await emptyMailbox(bob);
    await relays[1].child.stop('SIGKILL');
    await expectNothingCharged(redis, relays[0]);
  }, 90_000);

  test('mail whose charges are lost is charged again', async () => {
    const { redis, relays, alice, bob } = await start();
    for (let i = 0; i < 30; i++) await alice.upload(i % 2 ? bob : nobody(), text(1000));
    const charged = await relays[0].metric('stored_bytes');
    await relays[0].child.stop();
    await redis.client.del(await redis.client.keys('w1:{*}:[tu]'));
    await eventually(async () => (await relays[1].metric('stored_bytes')) === charged);
  });

  test.each([
    ['empty messages, one to a mailbox', 1000, (alice) => alice.upload(nobody(), '')],
    ['100 B messages in large mailboxes', 1000, (alice, to, i) => alice.upload(to[i % 5], text(100))],
    [
      "messages just above one of the allocator's sizes",
      200,
      (alice, to) => alice.upload(to[0], text(16_384)),
    ],
    [
      'files of one byte',
      500,
      async (alice) => alice.sendChunk(await alice.startFile(nobody(), 1), 0, Buffer.of(1)),
    ],
  ])('Redis grows by at most 1.25 times the charge for %s, and by more than half', async (_, count, send) => {
    const redis = await TestRedis.start();
    const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
    const [alice] = await loginMany(1, relay.zaxUrl);
    const recipients = Array.from({ length: 5 }, nobody);
    async function reading() {
      const {
        'dataset.bytes': data,
        'overhead.total': overhead,
        'clients.normal': clients,
      } = await memoryStats(redis);
      return { used: data + overhead - clients, charged: await relay.metric('stored_bytes') };
    }
    await send(alice, [nobody()], 0);
    const before = await reading();
    for (let i = 0; i < count; i++) await send(alice, recipients, i);
    const after = await reading();
    const ratio = (after.used - before.used) / (after.charged - before.charged);
    expect(ratio).toBeLessThan(1.25);
    expect(ratio).toBeGreaterThan(0.5);
  });

  test('a capacity that Redis cannot hold is warned of, and mail above a lowered one stays', async () => {
    const redis = await TestRedis.start('--maxmemory', '20mb');
    const settings = { roles: 'zax-relay', redis: redis.url, dataDir: temporaryFolder() };
    const large = await TestRelay.start({ ...settings, capacity: '1GiB' });
    await large.child.waitFor(/--capacity 1GiB does not fit in Redis's maxmemory, so only 14MiB/);
    expect(await (await large.readiness()).json()).toMatchObject({ status: 'degraded' });
    const [alice] = await loginMany(1, large.zaxUrl);
    await alice.upload(alice, text(500_000));
    await large.child.stop();

    const small = await TestRelay.start({ ...settings, capacity: '100KB' });
    alice.urls = [small.zaxUrl];
    await eventually(async () => (await small.metric('recounts_total')) > 0, 40_000);
    await expect(alice.upload(alice, 'more')).rejects.toThrow('507 relay-full');
    expect(await alice.downloadTexts()).toHaveLength(1);
  }, 90_000);
});

async function memoryStats(redis) {
  const flat = await redis.client.memory('STATS');
  return Object.fromEntries(flat.flatMap((name, i) => (i % 2 ? [] : [[name, flat[i + 1]]])));
}

describe('embedded', () => {
  test('a capacity beyond the heap is warned of, and mail is refused before the heap runs out', async () => {
    const env = withNodeOptions('--max-old-space-size=80');
    const relay = await TestRelay.start({ roles: 'zax-relay', capacity: '256MiB', rateLimits: 'off', env });
    await relay.child.waitFor(/--capacity 256MiB may not fit the heap/);
    const [alice, bob] = await loginMany(2, relay.zaxUrl, LIGHT);
    await alice.upload(bob, 'the first');
    const fill = () => sendUntilRefused(() => alice.upload(nobody(), text(400)));
    expect(new Set(await Promise.all(Array.from({ length: 16 }, fill)))).toEqual(new Set(['507 relay-full']));
    expect(await bob.login()).toBe(1);
  }, 90_000);

  test("the default capacity follows the container's memory limit, and a larger one is warned of", async () => {
    const env = withNodeOptions('--import=data:text/javascript,process.constrainedMemory=()=>512*2**20');
    const [usual, large] = await Promise.all(
      [undefined, '1GiB'].map((capacity) => TestRelay.start({ roles: 'zax-relay', capacity, env })),
    );
    const capacity = await usual.metric('capacity_bytes');
    expect(capacity / 2 ** 20).toBeGreaterThan(128);
    expect(capacity / 2 ** 20).toBeLessThan(256);
    expect(usual.child.output).not.toMatch(/--capacity/);
    expect(await large.metric('capacity_bytes')).toBe(capacity);
    expect(large.child.output).toMatch(/--capacity 1GiB does not fit in the process's memory limit/);
    await useZaxLightly(large.zaxUrl);
  });
});
