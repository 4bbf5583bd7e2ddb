import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cloak, fromBase32 } from '@waystation/telehash';
import { WebSocket } from 'ws';
import { access, fileOf, someone } from '../../access/support';
import { findLeaks, observe } from '../../support/blindness';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { FREE_PORTS, TestRelay, startReplicas, toFlags, waystation } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import {
  BareEndpoint,
  drops,
  expectBridged,
  introduce,
  packetFor,
  untilConnected,
} from '../../telehash/support';
import { RawClient } from '../../zax/raw-client';

function copyOfIdentity(dataDir) {
  const folder = temporaryFolder();
  copyFileSync(join(dataDir, 'identity.json'), join(folder, 'identity.json'));
  return folder;
}

test('a denial ends a push socket, a link and both ways of a bridge on any replica, and names nobody', async () => {
  const redis = await TestRedis.start();
  const dataDir = temporaryFolder();
  const collect = await observe(redis);
  const relays = await startReplicas(redis.url, [{}, {}], { dataDir });
  await untilConnected(relays);
  const [near, far] = relays;
  const client = await RawClient.login(far.zaxUrl);
  const socket = new WebSocket(`${far.zaxUrl.replace('http', 'ws')}/push`);
  onCleanup(() => socket.terminate());
  await once(socket, 'open');
  socket.send(client.lines({ cmd: 'subscribe' }).join('\r\n'));
  await once(socket, 'message');
  const closed = once(socket, 'close');
  const good = await BareEndpoint.link(near.document.telehash);
  const bad = await BareEndpoint.link(far.document.telehash);
  const ways = [
    [bad, await introduce(good, bad), good, far],
    [good, await introduce(bad, good), bad, near],
  ];
  for (const [from, handshake, to] of ways) await expectBridged(from, handshake, to);

  expect((await access(near, dataDir, 'deny', client.hpk, bad.hashname))[0]).toBe(0);
  expect((await closed)[0]).toBe(4403);
  await eventually(
    async () => (await near.metric('telehash_links')) + (await far.metric('telehash_links')) === 1,
  );
  for (const [from, handshake, to, gateway] of ways) {
    const before = await drops(gateway, 'gateway', 'unknown_token');
    await eventually(async () => {
      from.tap.send(cloak(packetFor(handshake)));
      return (await drops(gateway, 'gateway', 'unknown_token')) > before;
    });
    const late = packetFor(handshake);
    from.tap.send(cloak(late));
    await good.roundTrip();
    expect(to.tap.got(late)).toBe(false);
  }

  const seen = { ...(await collect(relays)), copy: readFileSync(join(dataDir, 'access.sealed')) };
  expect(
    findLeaks(seen, { hpk: Buffer.from(client.hpk, 'base64'), hashname: fromBase32(bad.hashname) }),
  ).toEqual([]);
});

test('a denial outlasts a Redis that comes back empty, and a restart of everything', async () => {
  const redis = await TestRedis.start();
  const dataDir = temporaryFolder();
  const settings = { roles: 'zax-relay', redis: redis.url };
  const first = await TestRelay.start({ ...settings, dataDir });
  const client = new RawClient([]);
  const login = ({ zaxUrl }) => RawClient.login(zaxUrl, { identity: client.identity });
  await access(first, dataDir, 'deny', client.hpk);

  await redis.kill();
  expect(await access(first, dataDir, 'forget', someone().hashname)).toEqual([
    1,
    expect.stringContaining('Try again'),
  ]);
  await redis.restart();
  await eventually(() => RawClient.login(first.zaxUrl));
  await expect(login(first)).rejects.toThrow('403');
  const newcomer = await TestRelay.start({ ...settings, dataDir: copyOfIdentity(dataDir) });
  await eventuallyPasses(() => expect(login(newcomer)).rejects.toThrow('403'));

  await Promise.all([first.child.stop('SIGKILL'), newcomer.child.stop('SIGKILL')]);
  await redis.restart();
  const again = await TestRelay.start({ ...settings, dataDir });
  await expect(login(again)).rejects.toThrow('403');
  await access(again, dataDir, 'forget', client.hpk);
  await login(again);
});

test("a gateway's copy of the identity yields no token, and --admin-token replaces the derived one", async () => {
  const dataDir = temporaryFolder();
  const keyless = temporaryFolder();
  const adminToken = 'a-token-of-our-own';
  const relay = await TestRelay.start({ roles: 'zax-relay', dataDir, adminToken });
  expect(await access(relay, dataDir, 'list')).toEqual([
    1,
    expect.stringContaining('token is missing or wrong'),
  ]);
  expect((await access(relay, keyless, 'list', '--admin-token', adminToken))[0]).toBe(0);
  expect(await access(relay, keyless, 'deny', 'bob', '--admin-token', adminToken)).toEqual([
    2,
    expect.stringContaining('Entry 1 must be'),
  ]);

  const file = JSON.parse(readFileSync(join(dataDir, 'identity.json'), 'utf8'));
  delete file.telehash.secrets;
  writeFileSync(join(keyless, 'identity.json'), JSON.stringify(file));
  const bare = await TestRelay.start({ roles: 'zax-relay', dataDir: keyless });
  expect(await access(bare, keyless, 'token')).toEqual([2, expect.stringContaining('no private keys')]);
  expect(await access(bare, dataDir, 'list')).toEqual([1, expect.stringContaining('takes no admin actions')]);
});

function folderWith(name, contents) {
  const folder = temporaryFolder();
  writeFileSync(join(folder, name), contents);
  return folder;
}

test.each([
  ['an unknown key', () => ({ config: fileOf('zax-prot: 1') }), 'Unknown key "zax-prot"'],
  ['a bad value', () => ({ config: fileOf('box-ttl: soon') }), '"box-ttl" in .* not "soon"'],
  ['an empty list key', () => ({ config: fileOf('allow-list:') }), '"allow-list" in .* is empty'],
  [
    'a damaged identity',
    () => ({ dataDir: folderWith('identity.json', '{"vers') }),
    'identity.json is damaged',
  ],
  [
    'a damaged copy of rulings',
    () => ({ dataDir: folderWith('access.sealed', 'x') }),
    'access.sealed: it is damaged',
  ],
  ['a missing list', () => ({ denyList: join(temporaryFolder(), 'none') }), '--deny-list .* no such file'],
  ['a bad list', () => ({ allowList: fileOf('\nbob') }), '--allow-list .* line 2'],
  ['a bad key set', () => ({ telehashJwtKeys: fileOf('{}') }), '--telehash-jwt-keys .* Key Set'],
])('%s stops the start with one line', async (_, settings, cause) => {
  const child = waystation(['up', ...toFlags({ ...FREE_PORTS, dataDir: temporaryFolder(), ...settings() })]);
  expect([1, 2]).toContain(await child.exited);
  expect(child.output).toMatch(new RegExp(`^waystation: .*${cause}.*\n$`));
});
