// `npm run bench:memory`: fills a relay with each shape of mail, and compares its memory's growth with the charge.
import { randomBytes } from 'node:crypto';
import { TestRedis } from '../../support/redis';
import { TestRelay } from '../../support/relay';
import { RawClient, b64 } from '../../zax/raw-client';

const MIB = 1024 ** 2;
const CAPACITY = Number(process.env.CAPACITY_MIB ?? 64) * MIB;
const RESERVE = Math.max(64 * MIB, CAPACITY / 4);
const LANES = 16;

const SHAPES = [
  [100, 1],
  [100, 1000],
  [1024, 1],
  [1024, 1000],
  [16_384, 1000],
  [500_000, 1],
];

/** Gives the growth of `usedBytes`, and the charge. */
async function fill(settings, usedBytes, bytes, perMailbox) {
  const quotas = { capacity: CAPACITY, rateLimits: 'off', zaxSenderSize: '64MiB' };
  const relay = await TestRelay.start({ roles: 'zax-relay', ...quotas, ...settings });
  const sender = await RawClient.login(relay.zaxUrl);
  const before = await usedBytes(relay);
  const text = b64(randomBytes(bytes));
  let sent = 0;
  let recipient;
  async function lane() {
    for (;;) {
      if (sent++ % perMailbox === 0) recipient = { hpk: b64(randomBytes(32)) };
      await sender.upload(recipient, text);
    }
  }
  const ends = await Promise.allSettled(Array.from({ length: LANES }, lane));
  expect(new Set(ends.map(({ reason }) => reason.message))).toEqual(new Set(['507 relay-full']));
  const result = { grown: (await usedBytes(relay)) - before, charged: await relay.metric('stored_bytes') };
  const figures = `charged ${(result.charged / MIB).toFixed(0)} MiB, grew ${(result.grown / MIB).toFixed(0)} MiB`;
  const engine = settings.redis ? 'Redis' : 'embedded';
  process.stdout.write(
    `${engine}, ${bytes} B, ${perMailbox} a mailbox: ${sent - LANES} messages, ${figures}\n`,
  );
  await relay.child.stop();
  return result;
}

test.each(SHAPES)(
  'embedded: %i B, %i a mailbox',
  async (...shape) => {
    const { grown, charged } = await fill(
      {},
      (relay) => relay.metric('process_resident_memory_bytes'),
      ...shape,
    );
    expect(grown).toBeLessThan(1.5 * charged + RESERVE);
  },
  900_000,
);

test.each(SHAPES)(
  'Redis: %i B, %i a mailbox',
  async (...shape) => {
    const redis = await TestRedis.start();
    const usedBytes = async () => Number(/used_memory:(\d+)/.exec(await redis.client.info('memory'))[1]);
    const { grown, charged } = await fill({ redis: redis.url }, usedBytes, ...shape);
    expect(grown).toBeLessThan(1.25 * charged);
  },
  900_000,
);
