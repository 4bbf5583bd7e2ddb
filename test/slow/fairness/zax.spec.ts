// Heavy clients against default shares and rates. Pools are made small where a flag sets their size.
import { Agent } from 'node:http';
import { onCleanup, temporaryFolder } from '../../support/cleanup';
import { Network } from '../../support/network';
import { TestRedis } from '../../support/redis';
import { TestRelay, toFlags, waystation } from '../../support/relay';
import { eventually } from '../../support/wait';
import { RawClient, post } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';
import { HEAVY, SMALL_STORES, dial, dialMany, loginMany, sendUntilRefused, useZaxLightly } from './clients';

const LARGE_TEXT = 'A'.repeat(400_000);
const MAX_HEAVY_UPLOADS = 60_000;
const portOf = (relay) => new URL(relay.zaxUrl).port;
const headerDeclaring = (bytes) =>
  `POST /command HTTP/1.1\r\nHost: relay\r\nContent-Length: ${bytes}\r\n\r\n`;
const addresses = (count) => Array.from({ length: count }, (_, i) => `127.0.1.${i + 1}`);

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  const start = async (settings = {}) => (await DEPLOYMENTS[deployment](settings)).relays[0];

  test('bodies that are declared and never sent take no room', async () => {
    const relay = await start();
    for (const address of addresses(5)) {
      for (const socket of await dialMany(67, portOf(relay), address)) {
        socket.write(headerDeclaring(1_000_000));
      }
    }
    await useZaxLightly(relay.zaxUrl, LARGE_TEXT);
    expect(await relay.metric('drops_total', { reason: 'overloaded' })).toBe(0);
  });

  test("bodies that stall half way give their room to a light client's", async () => {
    const relay = await start();
    const stalled = headerDeclaring(1_000_000) + 'A'.repeat(999_000);
    for (const address of addresses(5)) {
      for (const socket of await dialMany(60, portOf(relay), address)) {
        await new Promise((resolve) => socket.write(stalled, resolve));
      }
    }
    await eventually(async () => (await relay.metric('drops_total', { reason: 'overloaded' })) > 0);
    await useZaxLightly(relay.zaxUrl, LARGE_TEXT);
    expect(await relay.metric('pool_heaviest_ratio', { pool: 'zax_request_bytes' })).toBeLessThan(0.5);
  });

  test("a newcomer displaces one of an address's idle connections, which cannot take it back", async () => {
    const relay = await start({ zaxMaxConnections: 20 });
    const held = await dialMany(20, portOf(relay));
    await useZaxLightly(relay.zaxUrl);
    await eventually(() => held.filter(({ closed }) => closed).length === 1);

    held.push(await dial(portOf(relay)));
    await eventually(() => held.filter(({ closed }) => closed).length === 2);
    expect(await relay.metric('pool_heaviest_ratio', { pool: 'zax_connections' })).toBe(19 / 20);
  });

  test('a phone behind a crowded address displaces a connection that has long been idle there', async () => {
    const relay = await start({ zaxMaxConnections: 20 });
    await dialMany(20, portOf(relay));
    await eventually(() => RawClient.login(relay.zaxUrl, { from: HEAVY }), 9000);
  });
});

test.each(SMALL_STORES)(
  'on %s, identities that poll are refused before their replay records shut others out',
  async (_, small) => {
    const dataDir = temporaryFolder();
    const relay = await TestRelay.start({ roles: 'zax-relay', dataDir, ...(await small()) });
    const pollers = await loginMany(10, relay.zaxUrl);

    const refusals = await Promise.all(pollers.map((poller) => sendUntilRefused(() => poller.call('count'))));

    expect(new Set(refusals)).toEqual(new Set(['429 rate-limited']));
    await useZaxLightly(relay.zaxUrl);
    const neighbour = await RawClient.login(relay.zaxUrl, { from: HEAVY });
    expect(await neighbour.call('count')).toBe(0);
    const flags = toFlags({ dataDir, adminPort: new URL(relay.adminUrl).port });
    expect(await waystation(['access', 'deny', pollers[0].hpk, ...flags]).exited).toBe(0);
  },
);

/** So slow that the heavy address has more requests waiting than can be served before they are shed. */
async function distantRedis() {
  const { url } = await Network.to((await TestRedis.start()).url, { roundTripMs: 20 });
  return { redis: url.replace('http:', 'redis:') };
}

test.each([
  ['embedded', () => ({})],
  ['on a distant Redis', distantRedis],
])(
  '%s, an address with an upload outstanding on each of many connections fails no request of a light client',
  async (_, store) => {
    const relay = await TestRelay.start({ roles: 'zax-relay', zaxMaxPending: 4, ...(await store()) });
    const senders = await loginMany(20, relay.zaxUrl);
    const sockets = await dialMany(1000, portOf(relay));
    let answers = 0;
    sockets.forEach((socket, i) => {
      const sender = senders[i % senders.length];
      const upload = () => {
        const command = { cmd: 'upload', to: sender.hpk, payload: { ctext: 'load', nonce: `lane ${i}` } };
        const body = sender.lines(command).join('\r\n');
        socket.write(headerDeclaring(body.length) + body);
      };
      socket.on('data', () => ++answers < MAX_HEAVY_UPLOADS && upload());
      upload();
    });
    await eventually(() => answers > sockets.length);
    // These wait in the kernel to be accepted, ahead of the light client's.
    await Promise.all(Array.from({ length: 300 }, () => dial(portOf(relay))));

    const before = answers;
    for (let visit = 0; visit < 2; visit++) await useZaxLightly(relay.zaxUrl);
    const servedMeanwhile = answers - before;
    for (const socket of sockets) socket.destroy();
    expect(servedMeanwhile).toBeGreaterThan(0);
    // Waiting behind the others would take a round of the connections for each of twelve requests.
    expect(servedMeanwhile).toBeLessThan(4 * sockets.length);
  },
);

test('a stop answers the requests that wait unread on connections paused by overload', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url, zaxMaxPending: 1 });
  const client = await RawClient.login(relay.zaxUrl);
  const sockets = await dialMany(60, portOf(relay));
  let unanswered = sockets.length;
  let answers = 0;
  const ask = (socket) => {
    const body = client.lines({ cmd: 'count' }).join('\r\n');
    socket.write(headerDeclaring(body.length) + body);
  };
  let stopping = false;
  for (const socket of sockets) {
    socket.on('data', () => {
      answers++;
      if (stopping) unanswered--;
      else ask(socket);
    });
    ask(socket);
  }
  await eventually(() => answers > 3 * sockets.length);

  stopping = true;
  expect(await relay.child.stop()).toBe(0);

  await eventually(() => sockets.every(({ closed }) => closed));
  expect(unanswered).toBe(0);
});

test("a proxy's connection is not held up for the client that used it last", async () => {
  const relay = await TestRelay.start({
    roles: 'zax-relay',
    zaxMaxPending: 4,
    trustedProxies: '127.0.0.5',
    ...(await distantRedis()),
  });
  const [heavy, light] = await loginMany(2, relay.zaxUrl);
  const upstream = new Agent({ keepAlive: true, maxSockets: 1 });
  onCleanup(() => upstream.destroy());
  const countViaProxy = (client, from) =>
    post(`${relay.zaxUrl}/command`, client.lines({ cmd: 'count' }), {
      agent: upstream,
      localAddress: '127.0.0.5',
      headers: { 'X-Forwarded-For': from },
    });
  const sockets = await dialMany(300, portOf(relay));
  let answers = 0;
  for (const socket of sockets) {
    const count = () => {
      const body = heavy.lines({ cmd: 'count' }).join('\r\n');
      socket.write(headerDeclaring(body.length) + body);
    };
    socket.on('data', () => ++answers < MAX_HEAVY_UPLOADS && count());
    count();
  }
  await eventually(() => answers > sockets.length);

  await countViaProxy(heavy, HEAVY);
  const before = answers;
  expect((await countViaProxy(light, '192.0.2.1')).status).toBe(200);
  expect(answers - before).toBeLessThan(sockets.length / 3);
});
