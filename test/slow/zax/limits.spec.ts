import { randomBytes } from 'node:crypto';
import { eventually } from '../../support/wait';
import { RawClient, b64, solve } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';

const onRedis = DEPLOYMENTS['two replicas on Redis'];
const text = (bytes) => b64(randomBytes(bytes));
const nobody = () => ({ hpk: text(32) });
const logins = (count, urls, options = {}) =>
  Promise.all(Array.from({ length: count }, () => RawClient.login(urls, options)));

/** Repeats `send` until it is refused, and gives how often it passed, and the refusal. */
async function untilRefused(send) {
  for (let passed = 0; passed < 200; passed++) {
    try {
      await send(passed);
    } catch ({ message }) {
      return [passed, message];
    }
  }
}

async function emptyMailbox(client) {
  await client.call('delete', { payload: (await client.call('download')).map(({ nonce }) => nonce) });
}

describe('quotas', () => {
  test('a mailbox and each sender in it are limited in messages and in bytes', async () => {
    const { urls } = await DEPLOYMENTS.embedded({
      zaxMailboxMessages: 5,
      zaxSenderMessages: 3,
      zaxMailboxSize: 3500,
      zaxSenderSize: 2500,
      zaxDownloadSize: 1500,
    });
    const [alice, eve, bob] = await logins(3, urls);
    for (const [bytes, fromAlice, fromEve, inOneDownload] of [
      [10, 3, 2, 5],
      [1000, 2, 1, 1],
    ]) {
      await emptyMailbox(bob);
      expect(await untilRefused(() => alice.upload(bob, text(bytes)))).toEqual([
        fromAlice,
        '507 mailbox-full',
      ]);
      expect(await untilRefused(() => eve.upload(bob, text(bytes)))).toEqual([fromEve, '507 mailbox-full']);
      expect(await bob.call('count')).toBe(fromAlice + fromEve);
      expect(await bob.call('download')).toHaveLength(inOneDownload);
    }
  });

  test('a full relay refuses new mail on every replica, keeps the old, and takes more after a delete', async () => {
    const { urls, relays } = await onRedis({ capacity: '100KB', rateLimits: 'off' });
    const [alice, bob] = await logins(2, urls[0]);
    expect(await untilRefused(() => alice.upload(bob, text(9500)))).toEqual([9, '507 relay-full']);
    await eventually(async () => (await relays[1].metric('stored_bytes')) > 95_000);
    alice.urls = [urls[1]];
    await expect(alice.upload(bob, text(9500))).rejects.toThrow('507 relay-full');
    await expect(alice.startFile(bob, 9500)).rejects.toThrow('507 relay-full');
    expect(await bob.login()).toBe(9);
    await emptyMailbox(bob);
    await eventually(() => alice.upload(bob, text(9500)));
  });

  test('each sender, each address, files and mail to strangers get only a share of the relay', async () => {
    const { urls } = await DEPLOYMENTS.embedded({
      capacity: '1MB',
      senderShare: '10%',
      addressShare: '15%',
      fileShare: '5%',
      strangerShare: '3%',
    });
    const [alice, neighbour, bob, carol] = await logins(4, urls);
    const [far] = await logins(1, urls, { from: '127.0.0.2' });
    const mail = (sender, to) => untilRefused((i) => sender.upload(to(i), text(9500)));
    expect(await mail(alice, (i) => (i % 2 ? bob : carol))).toEqual([9, '507 relay-full']);
    expect(await mail(neighbour, () => bob)).toEqual([3, '507 relay-full']);
    expect(await mail(far, nobody)).toEqual([1, '507 relay-full']);
    const files = await untilRefused(async () =>
      far.sendChunk(await far.startFile(bob, 20_000), 0, randomBytes(20_000)),
    );
    expect(files).toEqual([2, '507 relay-full']);
    await far.upload(bob, text(9500));

    await emptyMailbox(carol);
    expect(await mail(alice, () => carol)).toEqual([3, '507 relay-full']);
  });

  test('files can be limited in size, or switched off', async () => {
    const [limited, off] = await Promise.all([
      DEPLOYMENTS.embedded({ zaxFileSize: 1000 }),
      DEPLOYMENTS.embedded({ zaxFiles: 'off' }),
    ]);
    const alice = await RawClient.login(limited.urls);
    await alice.startFile(alice, 1000);
    await expect(alice.startFile(alice, 1001)).rejects.toThrow('400');
    await expect((await RawClient.login(off.urls)).startFile(alice, 1)).rejects.toThrow('405');
  });
});

describe('expiry', () => {
  test('mail leaves Redis unread, each kind at its own time, and gives its room back', async () => {
    const { urls, redis, relays } = await onRedis({ zaxMessageTtl: '500ms', zaxFileTtl: '1h' });
    const [alice, bob] = await logins(2, urls);
    await alice.startFile(bob, 10);
    await alice.upload(bob, text(100_000));
    const largestKey = async () =>
      Math.max(
        ...(await Promise.all(
          (await redis.client.keys('*')).map((key) => redis.client.memory('USAGE', key)),
        )),
      );
    await eventually(async () => (await largestKey()) < 50_000);
    await eventually(async () => (await relays[0].metric('stored_bytes')) < 50_000);
    expect(await bob.call('download')).toMatchObject([{ kind: 'file' }]);
  });

  test('handshakes, sessions and files end on time, and the clock window can be narrowed', async () => {
    const { urls } = await DEPLOYMENTS.embedded({
      zaxHandshakeTtl: '1s',
      zaxSessionTtl: '2s',
      zaxFileTtl: '500ms',
      zaxClockWindow: '5s',
    });
    const [alice] = await logins(1, urls);
    const handshake = await alice.start();
    const { uploadID } = await alice.startFile(alice, 10);
    const late = Buffer.alloc(24);
    late.writeUInt32BE(Math.floor(Date.now() / 1000) - 10, 4);
    expect((await alice.send({ cmd: 'count' }, { nonce: late })).reason).toBe('clock-skew');
    await eventually(async () => (await alice.send({ cmd: 'count' })).status === 401);
    await expect(alice.verify(handshake)).rejects.toThrow('401');
    await alice.login();
    expect((await alice.call('fileStatus', { uploadID })).status).toBe('NOT_FOUND');
  });
});

describe('difficulty', () => {
  test('with defaults, 500 logins from one address succeed, at rising cost to that address alone', async () => {
    const { urls } = await DEPLOYMENTS.embedded();
    const seen = [];
    for (let batch = 0; batch < 50; batch++) {
      seen.push(...(await logins(10, urls)).map(({ difficulty }) => difficulty));
    }
    expect(seen[0]).toBe(2);
    expect(Math.max(...seen.slice(0, 200))).toBeLessThanOrEqual(10);
    expect(seen[499]).toBeGreaterThan(seen[100]);
    expect((await RawClient.login(urls, { from: '127.0.0.2' })).difficulty).toBe(2);
  });

  test('it rises with load on any replica up to its cap, spares earlier handshakes, and falls again', async () => {
    const { urls, relays } = await onRedis({
      zaxDifficulty: 0,
      zaxMaxDifficulty: 3,
      zaxLoadThreshold: 2,
      zaxLoadPeriod: '1s',
    });
    const busy = new RawClient(urls[0]);
    const quiet = new RawClient(urls[1], { from: '127.0.0.2' });
    const early = await quiet.start();
    expect(early.difficulty).toBe(0);
    await eventually(async () => {
      await Promise.all(Array.from({ length: 40 }, () => busy.start()));
      return (await relays[1].metric('zax_difficulty')) === 3;
    });
    expect((await quiet.start()).difficulty).toBe(3);
    expect((await quiet.post('/verify_session', [early.id, b64(solve(early))])).status).toBe(200);
    await eventually(async () => (await relays[1].metric('zax_difficulty')) === 0);
  });

  test('an address is asked for more work before it is refused', async () => {
    const { urls } = await DEPLOYMENTS.embedded({ zaxBusyLoginsPerMinute: 2, zaxMaxLoginsPerMinute: 8 });
    const client = new RawClient(urls);
    const seen = [];
    expect(await untilRefused(async () => seen.push((await client.start()).difficulty))).toEqual([
      8,
      '429 rate-limited',
    ]);
    expect(seen).toEqual([2, 2, 3, 4, 4, 5, 5, 6]);
  });
});

describe('rates', () => {
  const flood = (client, count) =>
    Promise.all(Array.from({ length: count }, () => client.send({ cmd: 'count' })));

  test('an hpk is limited before its address, and replays cost it nothing', async () => {
    const { urls } = await DEPLOYMENTS.embedded({ zaxCommandsPerSecond: 1, zaxAddressRequestsPerSecond: 10 });
    const [alice, bob] = await logins(2, urls);
    const refused = (await flood(alice, 30)).find(({ status }) => status !== 200);
    expect(refused).toMatchObject({ status: 429, reason: 'rate-limited' });
    // The commands' bytes count too, so the wait is just over a second if they all come at once.
    expect(refused.headers['retry-after']).toMatch(/^[12]$/);

    const lines = bob.lines({ cmd: 'count' });
    for (let i = 0; i < 20; i++) await alice.post('/command', lines);
    expect(await bob.call('count')).toBe(0);

    const junk = await Promise.all(Array.from({ length: 200 }, () => alice.post('/command', 'junk')));
    expect(junk.map(({ status }) => status)).toContain(429);
  });

  test('--rate-limits off lifts rates, adaptive work and shares', async () => {
    const { urls } = await DEPLOYMENTS.embedded({
      rateLimits: 'off',
      zaxCommandsPerSecond: 1,
      zaxMaxLoginsPerMinute: 1,
      capacity: '1MB',
    });
    const clients = await logins(50, urls);
    expect(clients.filter(({ difficulty }) => difficulty !== 2)).toEqual([]);
    expect((await flood(clients[0], 30)).filter(({ status }) => status !== 200)).toEqual([]);
    await clients[0].upload(nobody(), text(500_000));
  });
});

test('a Redis that is frozen or gone gives 503, never 401, and logins resume when it is back', async () => {
  const { urls, redis, relays } = await onRedis();
  const alice = await RawClient.login(urls[0]);
  await alice.call('count');
  alice.urls = urls;
  const expectUnavailable = async () => {
    const replies = await Promise.all([
      alice.send({ cmd: 'count' }),
      alice.send({ cmd: 'count' }),
      alice.post('/start_session', text(32)),
    ]);
    for (const reply of replies) expect(reply).toMatchObject({ status: 503, reason: 'unavailable' });
    await eventually(async () => (await relays[0].readiness()).status === 503);
  };
  await redis.freeze();
  await expectUnavailable();
  await redis.kill();
  await expectUnavailable();
  await redis.restart();
  await eventually(async () => (await alice.login()) === 0);
});
