import { randomBytes } from 'node:crypto';
import { someone } from '../../access/support';
import { temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay, startReplicas, toFlags, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';
import { linked } from '../../telehash/support';
import { RawClient, b64 } from '../../zax/raw-client';
import { loginMany, sendUntilRefused } from '../fairness/clients';

/** Each gives the process that takes the purge, the one for Zax and the one for telehash. */
const ENGINES = {
  async embedded(settings) {
    const relay = await TestRelay.start(settings);
    return [relay, relay, relay];
  },
  async 'Redis, asked at a process that stores no mail'(settings) {
    const redis = await TestRedis.start();
    const each = [{ roles: 'router' }, { roles: 'zax-relay' }, { roles: 'gateway,box-cache' }];
    return startReplicas(redis.url, each, settings);
  },
};

async function startOn(engine, settings = {}) {
  const dataDir = temporaryFolder();
  const [admin, zax, telehash] = await engine({ dataDir, ...settings });
  async function purge(args, input = '') {
    const child = waystation([
      'purge',
      ...args,
      ...toFlags({ dataDir, adminPort: new URL(admin.adminUrl).port }),
    ]);
    child.process.stdin.end(input);
    return { code: await child.exited, stdout: child.stdout, stderr: child.stderr };
  }
  const link = (options) => linked(telehash.document.telehash, options);
  return {
    zax,
    purge,
    link,
    freed: async (...args) => JSON.parse((await purge([...args, '--yes', '--json'])).stdout),
  };
}

async function sendFile(from, to) {
  const file = await from.startFile(to, 1000);
  await from.sendChunk(file, 0, randomBytes(1000), true);
  return async () => (await from.call('fileStatus', { uploadID: file.uploadID })).status;
}

describe.each(Object.keys(ENGINES))('%s', (name) => {
  const start = (settings) => startOn(ENGINES[name], settings);

  test.each(['on', 'off'])(
    '--from and --to free just that mail, and all its charge, with rate limits %s',
    async (rateLimits) => {
      const { zax, freed, link } = await start({ rateLimits });
      const [spammer, alice, bob] = await loginMany(3, zax.zaxUrl);
      for (let i = 0; i < 300; i++) await spammer.upload(i % 50 ? bob : alice, 'spam');
      await alice.upload(bob, 'wanted');
      const [spam, wanted] = [await sendFile(spammer, bob), await sendFile(alice, bob)];
      const [boxSpammer, boxSender, owner] = [someone(), someone(), someone()];
      for (const { identity } of [boxSpammer, boxSender]) {
        await (await link({ identity })).boxes.send(owner.hashname, randomBytes(100));
      }

      expect(await freed('--from', b64(spammer.identity.publicKey))).toMatchObject({
        messages: 301,
        files: 1,
      });
      expect([await alice.call('count'), await bob.call('count')]).toEqual([0, 2]);
      expect([await spam(), await wanted()]).toEqual(['NOT_FOUND', 'COMPLETE']);
      expect(await freed('--from', boxSpammer.hashname)).toMatchObject({ messages: 1, files: 0 });
      expect(await freed('--from', spammer.hpk)).toEqual({ messages: 0, files: 0, bytes: 0 });

      expect(await freed('--to', bob.hpk)).toMatchObject({ messages: 2, files: 1 });
      expect(await freed('--to', owner.hashname)).toMatchObject({ messages: 1, files: 0 });
      await eventually(async () => (await zax.metric('stored_bytes')) === 0);
    },
  );

  test('two purges at once report each message once', async () => {
    const { zax, freed } = await start();
    const [alice] = await loginMany(1, zax.zaxUrl);
    for (let i = 0; i < 1500; i++) await alice.upload({ hpk: b64(randomBytes(32)) }, 'spam');
    const [first, second] = await Promise.all([1, 2].map(() => freed('--from', alice.hpk)));
    expect(first.messages + second.messages).toBe(1500);
  });

  test('--unknown-recipients spares whoever has come by then, and warns of a young store', async () => {
    const { zax, purge, link } = await start();
    const [alice] = await loginMany(1, zax.zaxUrl);
    const [late, never] = [new RawClient(zax.zaxUrl), new RawClient(zax.zaxUrl)];
    const [lateOwner, neverOwner] = [someone(), someone()];
    const files = [await sendFile(alice, late), await sendFile(alice, never)];
    const sender = await link();
    for (const { hashname } of [lateOwner, neverOwner]) await sender.boxes.send(hashname, randomBytes(100));
    await late.login();
    await link({ identity: lateOwner.identity });
    await eventually(async () =>
      /delete 2 messages and 1 file/.test((await purge(['--unknown-recipients'])).stderr),
    );

    const { code, stdout, stderr } = await purge(['--unknown-recipients'], 'y\n');
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/^Freed 2 messages and 1 file \([\d.]+KiB\)\.\n$/),
    ]);
    expect(stderr).toMatch(/Warning: .* under 30 days/);
    expect([await late.login(), await never.login()]).toEqual([1, 0]);
    expect([await files[0](), await files[1]()]).toEqual(['COMPLETE', 'NOT_FOUND']);
    expect((await purge(['--to', lateOwner.hashname])).stderr).toMatch(/delete 1 message and/);
  });
});

test('it deletes nothing without a yes, a single clear target, or marks to judge by', async () => {
  const { zax, purge } = await startOn(ENGINES.embedded, { rateLimits: 'off' });
  const [alice] = await loginMany(1, zax.zaxUrl);
  await alice.upload(alice, 'stays');
  for (const [args, input, code, message] of [
    [['--to', alice.hpk], '', 1, /delete 1 message and 0 files.*\n.*Nothing was deleted/],
    [['--to', alice.hpk], 'no\n', 1, /Nothing was deleted/],
    [['--yes'], '', 2, /exactly one of/],
    [['--yes', '--to', alice.hpk, '--to', alice.hpk], '', 2, /exactly one of/],
    [['--yes', '--to', alice.hpk, '--unknown-recipients'], '', 2, /exactly one of/],
    [['--yes', '--from', alice.hpk.slice(3)], '', 2, /must be a hashname/],
    [['--yes', '--unknown-recipients'], '', 1, /--rate-limits off/],
    [
      ['--yes', '--to', alice.hpk, '--admin-token', 'a-wrong-token-of-enough-length'],
      '',
      1,
      /token is missing or wrong/,
    ],
  ]) {
    expect(await purge(args, input)).toEqual({ code, stdout: '', stderr: expect.stringMatching(message) });
  }
  expect(await alice.call('count')).toBe(1);
  expect(zax.child.output).not.toContain(alice.hpk);
});

test('someone who first logs in while Redis has no room for mail is not taken for unknown', async () => {
  const redis = await TestRedis.start('--maxmemory', '8mb');
  const shares = { senderShare: '100%', addressShare: '100%', strangerShare: '100%' };
  const onRedis = (settings) =>
    ENGINES.embedded({ ...settings, redis: redis.url, roles: 'zax-relay', ...shares });
  const { zax, freed } = await startOn(onRedis);
  const [alice] = await loginMany(1, zax.zaxUrl);
  const bob = new RawClient(zax.zaxUrl);
  await alice.upload(bob, 'wanted');
  for (const size of [200_000, 5000, 1]) {
    await sendUntilRefused(() => alice.upload(new RawClient([]), b64(randomBytes(size))));
  }
  await bob.login();
  expect((await freed('--unknown-recipients')).messages).toBeGreaterThan(10);
  expect(await bob.downloadTexts()).toEqual(['wanted']);
});

test('--unknown-recipients is refused at any replica while one that stores mail marks nobody', async () => {
  const each = [{ roles: 'router' }, { roles: 'zax-relay', rateLimits: 'off' }];
  const { purge } = await startOn(async (shared) =>
    startReplicas((await TestRedis.start()).url, each, shared),
  );
  await eventually(async () => (await purge(['--unknown-recipients'])).stderr.includes('--rate-limits off'));
});
