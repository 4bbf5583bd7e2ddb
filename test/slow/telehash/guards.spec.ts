import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { cloak, decodeKeys, encodePacket, generateIdentity, hashnameOf } from '@waystation/telehash';
import { makeCertificate } from '../../support/certificate';
import { onCleanup } from '../../support/cleanup';
import { TestRelay } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { Endpoint } from '../../telehash/endpoint';
import {
  BareEndpoint,
  Tap,
  drops,
  expectBridged,
  expectDrop,
  introduce,
  linked,
  packetFor,
  pathOf,
  someHandshake,
} from '../../telehash/support';

const LIMITS = { telehashPeerRate: 1, telehashChannelRate: 5, telehashBridgeRate: 1000 };
const stranger = () => hashnameOf({ '3a': randomBytes(32) });

describe('with default limits', () => {
  let relay, router, ca, a, b;
  beforeAll(async () => {
    const certificate = await makeCertificate();
    ca = certificate.ca;
    relay = await TestRelay.start(certificate.settings);
    router = relay.document.telehash;
  });
  beforeEach(async () => {
    a = await BareEndpoint.link(router);
    b = await BareEndpoint.link(router);
  });

  test.each(['tls', 'ws'])('our library links over %s', async (type) => {
    const endpoint = new Endpoint({
      identity: generateIdentity(['3a']),
      routerKeys: decodeKeys(router.keys),
    });
    onCleanup(() => endpoint.close());
    await endpoint.dial({ ...pathOf(router, type), ca });
    expect(await endpoint.observedPath()).toMatchObject({ ip: '127.0.0.1' });
  });

  test('a new link is offered a URI that leads to it', async () => {
    const host = new Endpoint({ identity: generateIdentity(['3a']), routerKeys: decodeKeys(router.keys) });
    onCleanup(() => host.close());
    const [[uri]] = await Promise.all([once(host, 'uri'), host.dial(pathOf(router, 'udp4'))]);
    a.link.channels.notify({ type: 'peer', uri }, someHandshake());
    expect((await once(host, 'connect'))[0]).toBe(a.hashname);
  });

  test('a URI leads to its endpoint, names only the relay, and cannot be altered', async () => {
    const host = await linked(router);
    const uri = await host.requestUri();
    const another = await host.requestUri();
    const { host: authority, searchParams } = new URL(uri);
    const sid = searchParams.get('sid');
    const keys = Object.entries(router.keys).map(([csid, key]) => [`cs${csid}`, key]);
    expect(authority).toBe(`127.0.0.1:${pathOf(router, 'udp4').port}`);
    expect([...searchParams]).toEqual([['sid', sid], ...keys]);
    expect(uri).not.toContain(host.hashname.slice(0, 12));
    expect(another).not.toContain(sid.slice(-12));

    const connects = [];
    host.on('connect', (...connect) => connects.push(connect));
    const handshake = someHandshake();
    const peer = (to) => a.link.channels.notify({ type: 'peer', uri: to }, handshake);
    for (const bad of [uri.replace(sid.slice(8, 24), 'a'.repeat(16)), 'link://x/?sid=0', 'link://x/', 7]) {
      await expectDrop(relay, 'router', 'bad_peer_request', () => peer(bad));
    }
    peer(uri);
    await eventuallyPasses(() => expect(connects).toEqual([[a.hashname, handshake]]));
  });

  test('a channel packet that is replayed from other ports draws no probe', async () => {
    const taps = await Promise.all(Array.from({ length: 20 }, () => Tap.open(router)));
    const before = await drops(relay, 'router', 'stray_packet');
    for (const tap of taps) tap.send(a.tap.sent.at(-1));
    await eventually(async () => (await drops(relay, 'router', 'stray_packet')) === before + taps.length);
    await a.roundTrip();
    expect(taps.flatMap(({ received }) => received)).toEqual([]);
  });

  test('replays on an open channel have a budget of probes, and do not stop a real move', async () => {
    const handshake = await introduce(a, b);
    const channel = a.link.channels.openReliable({ type: 'outbox', to: b.hashname }, { packet() {} });
    a.link.transmit(encodePacket({ c: channel.id, ack: 0 }));
    const replay = a.tap.sent.at(-1);
    const taps = await Promise.all(Array.from({ length: 40 }, () => Tap.open(router)));
    for (const tap of taps) tap.send(replay);
    await a.useNewSocket(router);
    await a.roundTrip();
    await expectBridged(b, handshake, a);
    expect(taps.filter(({ received }) => received.length > 0)).toHaveLength(8);
  });

  test('one link cannot use up the room for held connects', async () => {
    const before = await drops(relay, 'router', 'peer_absent');
    for (let i = 0; i < 40; i++) a.peer(stranger(), Buffer.of(1));
    const late = new BareEndpoint(router);
    b.peer(late.hashname, Buffer.of(1));
    await b.roundTrip();
    expect((await drops(relay, 'router', 'peer_absent')) - before).toBeGreaterThanOrEqual(24);
    await late.useNewSocket(router);
    late.link.sync();
    await eventuallyPasses(() => expect(late.connects).toHaveLength(1));
  });

  test('a connect that comes while a restarted endpoint proves its address reaches it', async () => {
    const identity = generateIdentity(['3a']);
    const earlier = await BareEndpoint.link(router, identity);
    const restarted = new BareEndpoint(router, identity);
    restarted.answersPaths = false;
    await restarted.useNewSocket(router);
    restarted.link.sync();
    await eventually(() => restarted.link.up);
    const body = await introduce(a, earlier);
    await restarted.roundTrip();
    await eventuallyPasses(() => expect(restarted.connects).toEqual([{ peer: a.hashname, body }]));
  });

  test('a link may hold 16 box channels', async () => {
    const errors = [];
    const handler = { packet() {}, closed: (error) => errors.push(error) };
    for (let i = 0; i < 17; i++) a.link.channels.openReliable({ type: 'outbox', to: b.hashname }, handler);
    await a.roundTrip();
    expect(errors).toEqual(['busy']);
  });
});

describe('with tight limits', () => {
  let relay, router;
  beforeAll(async () => {
    relay = await TestRelay.start({
      ...LIMITS,
      telehashCipherSets: '2a,3a',
      telehashRoutesPerLink: 1,
      telehashRouteTtl: '4s',
    });
    router = relay.document.telehash;
  });

  test('1a is refused, and its key is still part of the hashname', async () => {
    const weak = new BareEndpoint(router, generateIdentity(['1a']));
    await weak.useNewSocket(router);
    await expectDrop(relay, 'gateway', 'refused_cipher_set', () => weak.link.sync());
    await BareEndpoint.link(router);
    expect(weak.tap.received).toEqual([]);
    expect(hashnameOf(decodeKeys(router.keys))).toBe(router.hashname);
  });

  test('the route limit holds across a restart, and traffic renews only the route that is left', async () => {
    const identity = generateIdentity(['3a']);
    const a = await BareEndpoint.link(router, identity);
    const b = await BareEndpoint.link(router);
    const older = await introduce(a, b);
    await expectBridged(b, older, a);
    const restarted = await BareEndpoint.link(router, identity);
    const newer = await introduce(restarted, b);
    const expiredAtMs = Date.now() + 6500;
    await expectDrop(relay, 'gateway', 'unknown_token', () => b.tap.send(packetFor(older)));
    await eventually(() => expectBridged(b, newer, restarted).then(() => Date.now() > expiredAtMs));
    await expectBridged(b, newer, restarted);
  });

  async function exceedLimits(link) {
    const a = await BareEndpoint.link(link);
    const b = await BareEndpoint.link(link);
    const packet = Buffer.concat([packetFor(await introduce(a, b)), Buffer.alloc(1000)]);
    for (let i = 0; i < 30; i++) b.tap.send(cloak(packet));
    for (let i = 0; i < 30; i++) a.peer(b.hashname, Buffer.of(1));
    for (let i = 0; i < 60; i++) a.link.channels.notify({ type: 'path' });
    await introduce(b, a);
    return [
      ['gateway', 'bridge_rate'],
      ['router', 'peer_rate'],
      ['router', 'channel_rate'],
    ];
  }

  test('bridged bytes, peer requests and channels are limited for each endpoint, unless limits are off', async () => {
    for (const [role, reason] of await exceedLimits(router)) {
      expect(await drops(relay, role, reason)).toBeGreaterThan(0);
    }
    const free = await TestRelay.start({ ...LIMITS, rateLimits: 'off' });
    for (const [role, reason] of await exceedLimits(free.document.telehash)) {
      expect(await drops(free, role, reason)).toBe(0);
    }
  });
});
