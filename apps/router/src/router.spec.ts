import { randomBytes } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ClusterSecret } from '@waystation/crypto';
import { EngineUnavailableError, MemoryEngine } from '@waystation/engine';
import { ReserveBudget } from '@waystation/storage';
import { Link, Self, generateIdentity, isMessage, monotonicMs, senderTokenOf } from '@waystation/telehash';
import { EndpointRegistry } from '@waystation/telehash-cluster';
import { LinkPolicy } from './access/link-policy.js';
import { RouterLinkTable } from './links/link-table.js';
import { Router, SWEEP_MS } from './router.js';

const REPLICA = '0102030405060708';
const relay = generateIdentity(['1a', '3a']);

let engine, registry, links, dropped, router, handlers, frames;

beforeEach(() => {
  engine = new MemoryEngine({ observer: {}, reserveBytes: 1e6 });
  registry = new EndpointRegistry(engine.keys, new ClusterSecret(randomBytes(32)));
  frames = [];
  links = new RouterLinkTable({ telehashMaxLinks: 9 });
  dropped = [];
  const replicas = {
    members: [REPLICA],
    pick: () => REPLICA,
    send: (_to, type, frame) => frames.push({ type, ...frame }),
    handle: (given) => (handlers = given),
  };
  router = new Router(new Self(relay), {
    replica: REPLICA,
    gateways: replicas,
    routers: replicas,
    boxCaches: replicas,
    registry,
    policy: new LinkPolicy(undefined, { verdictOn: () => 'allowed' }),
    links,
    records: new ReserveBudget(engine, { role: 'router', share: 0.5, isOn: true }),
    wakeups: { renew() {} },
    storeTimeMs: Date.now,
    drops: { count: (reason) => dropped.push(reason) },
    handshakeCounter: { count() {} },
    limits: { linkIdleMs: 600_000, routesPerLink: 9, routeTtlMs: 60_000, maxMessageBytes: 9 },
  });
});
afterEach(() => engine.close());

const sent = (type) => frames.filter((frame) => frame.type === type);

/** Links, and proves its address. Setting `from.port` moves it, and `talk` proves that. */
async function linked(identity = generateIdentity(['3a']), beforehand = undefined) {
  const self = new Self(identity);
  const exchange = self.exchange(self.remoteFor(relay.keys));
  const from = { gateway: REPLICA, transport: 'tcp', socket: 1, ip: '127.0.0.1', port: 1, cloaked: false };
  const link = new Link(exchange, {
    send: (packet) =>
      handlers[isMessage(packet) ? 'handshake' : 'packet']({ from: { ...from }, packet, effort: 0 }),
    nowMs: monotonicMs,
    changed() {},
    opened: (open) => link.channels.refuse(open, 'answered'),
  });
  const listen = async () => {
    await nextTurn();
    for (const { packet } of sent('deliver')) link.receive(packet);
    await nextTurn();
  };
  const talk = () => {
    frames = [];
    link.channels.notify({ type: 'path' });
    return listen();
  };
  await beforehand?.(exchange, from);
  link.sync();
  await listen();
  await talk();
  return { from, talk, link, hashname: self.hashname, routerToken: exchange.remoteToken };
}

async function sweepLater() {
  router.sweep(monotonicMs() + 2 * SWEEP_MS);
  await nextTurn();
}

const failOnce = (records) =>
  jest.spyOn(records, 'write').mockRejectedValueOnce(new EngineUnavailableError());

it('asks for the boxes of a link whose records were only half written at first', async () => {
  failOnce(registry.routes);
  await linked();
  expect(sent('list')).toHaveLength(0);
  await sweepLater();
  expect(sent('list')).toHaveLength(1);
});

it('tells gateways of a move, and asks for the boxes, once the store has taken it', async () => {
  const endpoint = await linked();
  handlers.announce({ endpoint: sent('pin')[0].endpoint, boxIds: Buffer.alloc(0), answersList: true });
  failOnce(registry.presences);
  endpoint.from.port++;
  await endpoint.talk();
  expect([sent('pin').length, sent('moved').length, sent('list').length]).toEqual([1, 0, 0]);
  await sweepLater();
  expect([sent('moved').length, sent('list').length]).toEqual([1, 1]);
});

it('asks for the boxes again once the store is back, since a notice may have been lost', async () => {
  await linked();
  handlers.announce({ endpoint: sent('pin')[0].endpoint, boxIds: Buffer.alloc(0), answersList: true });
  frames = [];
  await sweepLater();
  expect(sent('list')).toHaveLength(0);
  router.storeRecovered(0);
  await sweepLater();
  expect(sent('list')).toHaveLength(1);
});

it.each([
  ['gives way to a later link at another router', 5, 'ff'.repeat(8)],
  ['replaces an earlier link at another router', -5, REPLICA],
])('a link that was made while the store was unavailable %s', async (_, secondsLater, winner) => {
  const write = failOnce(registry.presences);
  await linked();
  const [endpoint, ours, options] = write.mock.calls[0];
  const theirs = {
    router: 'ff'.repeat(8),
    routerToken: 't'.repeat(16),
    linkedAtMs: Date.now() + secondsLater * 1000,
    // Each link that could read its predecessor's record runs further ahead of the clock.
    atCeiling: ours.atCeiling - secondsLater * 200,
  };
  await registry.presences.write(endpoint, { ...ours, ...theirs }, options);
  await sweepLater();
  expect((await registry.presences.get(endpoint)).router).toBe(winner);
  expect(links.liveCount).toBe(winner === REPLICA ? 1 : 0);
});

it('a link that waited for the store gives way to a later one at a router of version 0.1.0', async () => {
  const write = failOnce(registry.presences);
  await linked();
  const [endpoint, ours, options] = write.mock.calls[0];
  const theirs = { routerToken: 't'.repeat(16), atCeiling: ours.atCeiling + 5, linkedAtMs: undefined };
  await registry.presences.write(endpoint, { ...ours, ...theirs }, options);
  await sweepLater();
  expect(links.liveCount).toBe(0);
});

it('leaves no route behind for a link that its endpoint has replaced', async () => {
  const identity = generateIdentity(['3a']);
  const earlier = await linked(identity);
  const current = await linked(identity);
  expect(await registry.routes.get(earlier.routerToken)).toBeUndefined();
  expect(await registry.routes.get(current.routerToken)).toMatchObject({ router: REPLICA });
});

it('links an endpoint on 1a whose token another identity has sent first', async () => {
  const victim = await linked(generateIdentity(['1a']), async (exchange, from) => {
    // What someone on the path gets by working out the key stream from a known handshake.
    const squatter = new Self(generateIdentity(['1a']));
    const forged = squatter.exchange(squatter.remoteFor(relay.keys));
    Object.assign(forged.session, {
      prefix: exchange.session.prefix,
      messageKey: exchange.session.messageKey,
    });
    forged.advance();
    handlers.handshake({ from: { ...from, port: 2 }, packet: forged.handshake(), effort: 0 });
    await nextTurn();
    expect(links.withRemoteToken(exchange.token).hashname).toBe(squatter.hashname);
    frames = [];
  });
  expect(links.liveTo(registry.endpointOf(victim.hashname))).toBeDefined();
});

it('keeps counting routes when the store may have been emptied, and renews none that made room', async () => {
  const { link, hashname } = await linked();
  const handshakes = Array.from({ length: 10 }, () =>
    Buffer.concat([Buffer.of(0, 1, 0x3a), randomBytes(99)]),
  );
  for (const handshake of handshakes) {
    link.channels.notify({ type: 'peer', peer: new Self(relay).hashname }, handshake);
    await nextTurn();
    router.storeRecovered(0);
  }
  const tokens = handshakes.map(senderTokenOf);
  handlers.renewRoute({ endpoint: registry.endpointOf(hashname), token: tokens[0] });
  await nextTurn();
  const routes = await Promise.all(tokens.map((token) => registry.routes.get(token)));
  expect(routes.map(Boolean)).toEqual([false, ...Array(9).fill(true)]);
});

it('lets 64 peer requests of one link wait for the store, and counts the rest', async () => {
  const { link } = await linked();
  const peer = new Self(relay).hashname;
  for (let i = 0; i < 70; i++) link.channels.notify({ type: 'peer', peer }, Buffer.of(1));
  expect(dropped).toEqual(Array(6).fill('peer_backlog'));
});
