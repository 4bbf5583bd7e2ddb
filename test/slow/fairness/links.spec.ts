// One address takes all of a telehash or Scuttlebutt role's places, and a client at another address still gets in.
import { randomBytes } from 'node:crypto';
import { connect, createIdentity } from '@waystation/scuttlebutt';
import sodium from 'sodium-native';
import { attend } from '../../ssb-room/support';
import { onCleanup } from '../../support/cleanup';
import { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, expectBridged, introduce, linked, pathOf } from '../../telehash/support';
import { ENGINES, HEAVY, SMALL_STORES, dialMany, flood, useZaxLightly } from './clients';

describe.each(Object.keys(ENGINES))('%s', (engine) => {
  const start = async (settings) => TestRelay.start({ ...(await ENGINES[engine]()), ...settings });

  test('a new link displaces one of the address that has made them all', async () => {
    const relay = await start({ roles: 'gateway,router', telehashMaxLinks: 4 });
    const router = relay.document.telehash;
    for (let i = 0; i < 4; i++) await BareEndpoint.link(router, undefined, HEAVY);

    await BareEndpoint.link(router);

    expect(await relay.metric('telehash_links')).toBe(4);
    expect(await relay.metric('drops_total', { role: 'router', reason: 'displaced' })).toBe(1);
    expect(await relay.metric('pool_heaviest_ratio', { pool: 'telehash_links' })).toBe(3 / 4);
  });

  test('a new connection to a gateway displaces one of the address that holds them all', async () => {
    const relay = await start({ roles: 'gateway,router', telehashMaxConnections: 4 });
    const router = relay.document.telehash;
    const held = await dialMany(4, pathOf(router, 'tcp4').port);
    await eventually(async () => (await relay.metric('telehash_connections')) === 4);

    await linked(router, { type: 'tcp4' });

    await eventually(() => held.filter(({ closed }) => closed).length === 1);
  });

  test("junk tokens from one address leave look-ups for another's bridge", async () => {
    const relay = await start({ roles: 'gateway,router' });
    const router = relay.document.telehash;
    const junk = () => Buffer.concat([Buffer.alloc(2), randomBytes(60)]);
    const stopFlood = flood(pathOf(router, 'udp4').port, [HEAVY], 80, junk);
    await eventually(() => relay.metric('drops_total', { reason: 'lookup_budget' }));

    for (let i = 0; i < 5; i++) {
      const [a, b] = await Promise.all([1, 2].map(() => BareEndpoint.link(router)));
      await expectBridged(b, await introduce(a, b), a);
    }
    await eventually(
      async () => (await relay.metric('pool_heaviest_ratio', { pool: 'telehash_token_lookups' })) === 0.5,
    );
    stopFlood();
  });

  test("one address's handshakes do not shed those of a stock peer, which sends each just once", async () => {
    const relay = await start({ roles: 'gateway,router' });
    const router = relay.document.telehash;
    // Each costs the router an RSA decryption.
    const junk = () => Buffer.concat([Buffer.of(0, 1, 0x2a, 1), randomBytes(700)]);
    const stopFlood = flood(pathOf(router, 'udp4').port, [HEAVY], 40, junk);
    await eventually(() => relay.metric('drops_total', { reason: 'handshake_backlog' }), 40_000);

    for (let i = 0; i < 5; i++) await BareEndpoint.link(router);
    stopFlood();
    expect(await relay.metric('telehash_links')).toBe(5);
  });

  test.each([
    ['ssb-room', 'ssbRoom'],
    ['ssb-pub', 'ssbPub'],
  ])('so does one to %s', async (roles, entry) => {
    const relay = await start({ roles, ssbMaxConnections: 4 });
    const { address } = relay.document[entry];
    await dialMany(4, /:(\d+)~/.exec(address)[1]);

    const peer = await connect(address, { identity: createIdentity() });
    onCleanup(() => peer.close());

    expect(await peer.call('whoami')).toHaveProperty('id');
  });
});

test.each(SMALL_STORES)(
  "on %s, one address's links are refused before their records shut others out",
  async (_, small) => {
    const relay = await TestRelay.start(await small());
    const router = relay.document.telehash;
    const isRefused = () => relay.metric('drops_total', { reason: 'link_limit' });
    for (let batch = 0; batch < 200 && !(await isRefused()); batch++) {
      await Promise.allSettled(Array.from({ length: 25 }, () => BareEndpoint.link(router, undefined, HEAVY)));
    }
    expect(await isRefused()).toBeGreaterThan(0);
    await BareEndpoint.link(router);
    await useZaxLightly(relay.zaxUrl);
  },
);

test('new ids at one address get only a share of the aliases of an open room', async () => {
  const relay = await TestRelay.start({ roles: 'ssb-room', ssbRoomMode: 'open', ssbHandshakeRate: 1000 });
  const { address } = relay.document.ssbRoom;
  let registered = 0;
  async function registerAsNewId() {
    const { peer, id, identity } = await attend(address);
    for (let i = 0; i < 5; i++) {
      const name = `name-${registered}`;
      const signature = Buffer.alloc(sodium.crypto_sign_BYTES);
      sodium.crypto_sign_detached(
        signature,
        Buffer.from(`=room-alias-registration:${peer.id}:${id}:${name}`),
        identity.secretKey,
      );
      await peer.call('room.registerAlias', name, `${signature.toString('base64')}.sig.ed25519`);
      registered++;
    }
    peer.close();
  }
  for (let id = 0; id < 200; id++) await registerAsNewId();
  await expect(registerAsNewId()).rejects.toThrow('Too many aliases from this address');
  expect(registered).toBe(1000);
});
