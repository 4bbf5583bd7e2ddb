// One address takes all of a telehash or Scuttlebutt role's places, and a client at another address still gets in.
import { connect, createIdentity } from '@waystation/scuttlebutt';
import { onCleanup } from '../../support/cleanup';
import { TestRedis } from '../../support/redis';
import { TestRelay } from '../../support/relay';
import { eventually } from '../../support/wait';
import { BareEndpoint, linked, pathOf } from '../../telehash/support';
import { HEAVY, dialMany } from './clients';

const ENGINES = {
  embedded: async () => ({}),
  'on Redis': async () => ({ redis: (await TestRedis.start()).url }),
};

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
