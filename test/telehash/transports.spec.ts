import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { cloak, isCloaked } from '@waystation/telehash';
import { fetchTrusting, makeCertificate } from '../support/certificate';
import { TestRelay } from '../support/relay';
import { eventually } from '../support/wait';
import { drops, expectBridged, expectDrop, introduce, packetFor, pathOf } from './support';
import { dialWire, linkOver } from './wires';

const ROLES = 'gateway,router';

describe('with every transport open', () => {
  let relay, router, paths, fetch;
  beforeAll(async () => {
    const { settings, ca } = await makeCertificate();
    relay = await TestRelay.start({ roles: ROLES, host: '127.0.0.1,127.0.0.2,::1', ...settings });
    router = relay.document.telehash;
    fetch = (url, options) => fetchTrusting(ca, url, options);
    const http = { ...pathOf(router, 'http'), ca };
    paths = [
      ...router.paths.map((path) => ({ ...path, ca })),
      { ...http, options: { upgrade: false } },
      { ...http, options: { transports: ['websocket'] } },
    ];
  });

  test('packets bridge between any two, from the address that was dialled, cloaked as each side sends', async () => {
    const types = ['udp4', 'tcp4', 'udp4', 'tcp4', 'udp6', 'tcp6', 'http', 'ws', 'tls'];
    expect(router.paths.map(({ type }) => type)).toEqual(types);
    const sides = paths.flatMap((path) => [true, false].map((cloaked) => ({ path, cloaked })));
    const endpoints = await Promise.all(
      sides.map(({ path, cloaked }) => linkOver(router, path, { cloaked })),
    );
    for (const [i, to] of endpoints.entries()) {
      const handshake = await introduce(to, endpoints.at(i - 1));
      await Promise.all(endpoints.map((from) => expectBridged(from, handshake, to)));
    }
    expect(endpoints.map(({ tap }) => [...new Set(tap.received.map(isCloaked))])).toEqual(
      sides.map(({ cloaked }) => [cloaked]),
    );
  });

  test('a socket.io client loses nothing while it upgrades', async () => {
    const sender = await linkOver(router, pathOf(router, 'tcp4'));
    const receiver = await linkOver(
      router,
      paths.find(({ options }) => options?.upgrade === false),
    );
    const handshake = await introduce(receiver, sender);
    const { engine } = receiver.tap.socket.io;
    const sent = [];
    engine.probe('websocket');
    while (engine.transport.name !== 'websocket') {
      sent.push(packetFor(handshake));
      sender.tap.send(cloak(sent.at(-1)));
      await sender.roundTrip();
    }
    await eventually(() => sent.every((packet) => receiver.tap.got(packet)));
  });

  test.each(['tcp4', 'tls', 'ws'])(
    'a %s reader that stops loses its own packets, and delays nobody',
    async (type) => {
      const path = paths.find((path) => path.type === type);
      const [stopped, sender, other] = await Promise.all(
        [path, paths[1], path].map((path) => linkOver(router, path)),
      );
      const toStopped = await introduce(stopped, sender);
      const toOther = await introduce(other, sender);
      stopped.tap.socket.pause();
      const before = await drops(relay, 'gateway', 'slow_reader');
      const large = cloak(Buffer.concat([packetFor(toStopped), randomBytes(1900)]));
      await eventually(async () => {
        for (let i = 0; i < 200; i++) sender.tap.send(large);
        return (await drops(relay, 'gateway', 'slow_reader')) > before;
      });
      await expectBridged(sender, toOther, other);
    },
  );

  test.each(['udp4', 'tcp4', 'tls', 'ws', 'http'])(
    'on %s, junk and oversized packets get silence and a counter',
    async (type) => {
      const wire = await dialWire(paths.find((path) => path.type === type));
      await expectDrop(relay, 'gateway', 'malformed', () => wire.send(Buffer.of(0, 200, 1)));
      await expectDrop(relay, 'gateway', 'too_large', () => wire.send(Buffer.alloc(3000, 1)));
      expect(wire.received).toEqual([]);
    },
  );

  test('plain text on the TLS port, and a bad socket.io request, are counted', async () => {
    await expectDrop(relay, 'gateway', 'tls_failed', () =>
      connect(pathOf(router, 'tls').port, '127.0.0.1')
        .on('error', () => {})
        .end('not TLS at all'),
    );
    const base = `${pathOf(router, 'http').url}/socket.io/?EIO=3&transport=polling`;
    const [, sid] = /"sid":"(.*?)"/.exec(await (await fetch(base)).text());
    for (const [id, body, reason] of [
      ['unknown', '1:2', 'connection_gone'],
      [sid, '9:x', 'malformed'],
      [sid, 'x'.repeat(70_000), 'too_large'],
    ]) {
      await expectDrop(relay, 'gateway', reason, () =>
        fetch(`${base}&sid=${id}`, { method: 'POST', body }).catch(() => {}),
      );
    }
  });

  test('WebFinger leads to link.json, for any resource', async () => {
    const { url } = pathOf(router, 'http');
    const ask = (query) => fetch(`${url}/.well-known/webfinger?${new URLSearchParams(query)}`);
    const resource = 'link://127.0.0.1/?sid=anything';
    const answer = await (await ask({ resource, rel: 'http://telehash.org/link' })).json();
    expect(answer).toEqual({
      subject: resource,
      links: [{ rel: 'http://telehash.org/link', href: `${url}/link.json` }],
    });
    expect(await (await fetch(answer.links[0].href)).json()).toEqual(router);
    expect((await (await ask({ resource, rel: 'other' })).json()).links).toEqual([]);
    expect((await ask({})).status).toBe(400);
  });
});

test('connections are limited in number and must link in time, and open ones do not hold up a stop', async () => {
  const relay = await TestRelay.start({
    roles: ROLES,
    telehashMaxConnections: 4,
    telehashLinkDeadline: '3s',
  });
  const router = relay.document.telehash;
  const linked = await linkOver(router, { ...pathOf(router, 'http'), options: { upgrade: false } });
  await Promise.all(['tcp4', 'ws', 'http'].map((type) => dialWire(pathOf(router, type))));
  await expectDrop(relay, 'gateway', 'connection_limit', async () =>
    once((await dialWire(pathOf(router, 'tcp4'))).socket, 'close'),
  );
  await eventually(async () => (await relay.metric('telehash_connections')) === 1);
  expect(await drops(relay, 'gateway', 'never_linked')).toBe(3);
  expect(await linked.roundTrip()).toMatchObject({ ip: '127.0.0.1' });
  await linkOver(router, pathOf(router, 'ws'));
  expect(await relay.child.stop()).toBe(0);
});
