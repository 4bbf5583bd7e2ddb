import { encodePacket, hashnameOf, toBase32 } from '@waystation/telehash';
import { eventuallyPasses } from '../../../support/wait';
import { GATEWAY, HOME, makeLan } from './lan';

let lan;
beforeEach(async () => {
  lan = await makeLan();
});

const sees = (machine, type, value) =>
  eventuallyPasses(() => expect(machine.seen(type)).toContainEqual(value), 60_000);

/** Waits for both sides: either may be the last to come up, and closing a mesh fails its pending `link`. */
async function link(caller, callee, description = callee.ready) {
  caller.tell('link', description);
  await sees(caller, 'linked', callee.ready.hashname);
  await sees(callee, 'link', caller.ready.hashname);
}

describe('LAN discovery', () => {
  test('reports only the endpoint that announces, which can then be linked', async () => {
    const listener = await lan.gateway('endpoint.mjs', { lan: {} });
    const speaker = await lan.home('endpoint.mjs', { lan: {} });
    speaker.tell('announce');
    await sees(listener, 'discovered', speaker.ready);
    await link(listener, speaker, listener.seen('discovered')[0]);
    expect(speaker.seen('discovered')).toEqual([]);
    expect([await speaker.close(), await listener.close()]).toEqual([0, 0]);
  });

  test('announces by broadcast and by multicast', async () => {
    const neighbour = await lan.gateway('neighbour.mjs', { address: GATEWAY });
    await lan.home('endpoint.mjs', { lan: { announce: true } });
    await sees(neighbour, 'heard', '10.42.0.255');
    await sees(neighbour, 'heard', '239.42.42.42');
  });

  test.each(['10.42.0.255', '239.42.42.42'])('hears the stock format at %s, after junk', async (address) => {
    const neighbour = await lan.gateway('neighbour.mjs', { address: GATEWAY });
    const listener = await lan.home('endpoint.mjs', { lan: {} });
    const key = Buffer.alloc(32, 3);
    const keys = { '3a': toBase32(key) };
    for (const hn of [null, { '3a': 7 }, keys]) {
      neighbour.tell(address, encodePacket({ json: { type: 'hn', hn } }).toString('hex'));
    }
    const paths = [{ type: 'udp4', ip: GATEWAY, port: neighbour.ready }];
    await sees(listener, 'discovered', { hashname: hashnameOf({ '3a': key }), keys, paths });
  });
});

describe('port mapping', () => {
  const outside = { type: 'udp4', ip: '203.0.113.9', port: 50_000 };
  const startGateway = (speaks) => lan.gateway('gateway.mjs', { address: GATEWAY, outside, ...speaks });
  const startHome = (mapping) => lan.home('endpoint.mjs', { listen: { port: 4000 }, mapping });
  const advertises = (home) =>
    eventuallyPasses(
      () => home.tell('paths') && expect(home.seen('paths').at(-1)).toContainEqual(outside),
      60_000,
    );

  test('asks the default gateway by NAT-PMP, and gives the port back', async () => {
    const gateway = await startGateway({ pmp: true });
    const home = await startHome({ timeoutMs: 30_000 });
    await advertises(home);
    expect(await home.close()).toBe(0);
    await sees(gateway, 'pmp', { operation: 1, port: 4000, seconds: 0 });
    expect(gateway.seen('pmp')[0]).toEqual({ operation: 1, port: 4000, seconds: 3600 });
    expect(gateway.seen('search')).toEqual([]);
  });

  test('turns to UPnP when NAT-PMP is refused', async () => {
    const gateway = await startGateway({ upnp: true });
    const home = await startHome({ timeoutMs: 30_000 });
    await advertises(home);
    await sees(
      gateway,
      'AddAnyPortMapping',
      expect.objectContaining({ Protocol: 'UDP', InternalClient: HOME, InternalPort: '4000' }),
    );
    expect(await home.close()).toBe(0);
    await sees(gateway, 'DeletePortMapping', expect.anything());
  });

  test('warns when no gateway answers', async () => {
    const home = await startHome({ timeoutMs: 1000 });
    await sees(
      home,
      'warning',
      'UDP port 4000 could not be mapped. nat-pmp: No gateway answered. upnp: No gateway answered.',
    );
    expect(await home.close()).toBe(0);
  });

  test('and LAN discovery send nothing unless they are asked for', async () => {
    const gateway = await startGateway({ pmp: true, upnp: true });
    const neighbour = await lan.gateway('neighbour.mjs', { address: GATEWAY });
    const home = await startHome();
    const other = await lan.gateway('endpoint.mjs');
    await link(home, other);
    expect(await home.close()).toBe(0);
    expect([gateway.seen('pmp'), gateway.seen('search'), neighbour.seen('heard')]).toEqual([[], [], []]);
  });
});

describe('WebRTC', () => {
  /** Their UDP sockets are of different IP versions, so they start on TCP. */
  async function linkedPair(webRtc) {
    const callee = await lan.gateway('endpoint.mjs', { listen: { host: GATEWAY, tcp: true }, webRtc });
    const caller = await lan.home('endpoint.mjs', { listen: { host: '::1' }, webRtc: {} });
    const paths = callee.ready.paths.filter(({ type }) => type === 'tcp4');
    await link(caller, callee, { ...callee.ready, paths });
    return [caller, callee];
  }

  test.each([1, 2])(
    'carries a link both ways when %i of the sides connect, after bad signals',
    async (callers) => {
      const pair = await linkedPair({});
      expect(pair[1].ready.paths).toContainEqual({ type: 'webrtc' });
      for (const signal of [7, { type: 'offer', sdp: 'junk' }, { type: 'answer', sdp: '' }]) {
        pair[0].tell('signal', signal);
      }
      pair[0].tell('note', 'before');
      await sees(pair[1], 'note', ['tcp4', 'before']);
      for (const side of pair.slice(0, callers)) side.tell('connect');
      for (const side of pair.slice(0, callers)) await sees(side, 'connect', 'open');
      for (const side of pair) await sees(side, 'path', 'webrtc');
      for (const side of pair) side.tell('note', 'x'.repeat(1200));
      for (const side of pair) await sees(side, 'note', ['webrtc', 'x'.repeat(1200)]);
      for (const side of pair) expect([side.seen('warning'), await side.close()]).toEqual([[], 0]);
    },
  );

  test('fails with an endpoint that lacks it, and the link goes on', async () => {
    const [caller, callee] = await linkedPair();
    caller.tell('connect');
    await sees(caller, 'connect', `No WebRTC connection to ${callee.ready.hashname} could be made.`);
    caller.tell('note', 'after');
    await sees(callee, 'note', ['tcp4', 'after']);
    expect(await caller.close()).toBe(0);
  });
});
