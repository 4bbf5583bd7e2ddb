import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { onCleanup } from '../support/cleanup';
import { eventually, eventuallyPasses } from '../support/wait';
import { RawClient, b64, nonceAt } from './raw-client';
import { DEPLOYMENTS } from './relays';

/** Opens a push socket and sends `lines`, if any. */
async function dial(url, client, lines) {
  const socket = new WebSocket(`${url.replace('http', 'ws')}/push`);
  onCleanup(() => socket.terminate());
  const reader = Object.assign(new RawClient([]), { session: client.session });
  const frames = [];
  socket.on('message', (frame) => frames.push(reader.open(...frame.toString().split('\r\n'))));
  const closed = once(socket, 'close').then(([code, reason]) => `${code} ${reason}`.trim());
  await once(socket, 'open');
  if (lines) socket.send(lines.join('\r\n'));
  return {
    socket,
    frames,
    closed,
    texts: () => frames.flatMap(({ messages }) => messages.map(({ data }) => data)),
  };
}

async function subscribe(url, client, fields = {}) {
  const lines = client.lines({ cmd: 'subscribe', ...fields });
  const push = await dial(url, client, lines);
  await eventually(() => push.frames.length > 0);
  return { ...push, lines };
}

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let relays, near, far, alice, bob;
  const subscriptions = () => relays.at(-1).metric('zax_subscriptions');
  beforeAll(async () => {
    ({ relays } = await DEPLOYMENTS[deployment]({ rateLimits: 'off', zaxPushTimeout: '3s' }));
    [near, far] = [relays[0].zaxUrl, relays.at(-1).zaxUrl];
  });
  beforeEach(async () => {
    [alice, bob] = [await RawClient.login(near), await RawClient.login(far)];
    await eventually(async () => (await subscriptions()) === 0);
  });

  test('a socket gets waiting mail, then new mail, in numbered frames that name their subscription', async () => {
    const texts = Array.from({ length: 250 }, (_, i) => `message ${i}`);
    for (const text of texts.slice(0, 120)) await alice.upload(bob, text);
    const [push] = await Promise.all([
      subscribe(far, bob),
      (async () => {
        for (const text of texts.slice(120)) await alice.upload(bob, text);
      })(),
    ]);
    await eventuallyPasses(() => expect(push.texts()).toEqual(texts), 8000);
    expect(push.frames).toMatchObject(push.frames.map((_, seq) => ({ seq, subscription: push.lines[1] })));
  });

  test('a cursor resumes after a reconnect, a delete and a new login, and a token deletes one message', async () => {
    for (const text of ['1', '2']) await alice.upload(bob, text, `id ${text}`);
    const first = await bob.call('fetch', { count: 1 });
    await bob.upload(bob, '3', 'id 1');
    expect(await bob.call('delete', { payload: [first.messages[0].token] })).toBe('2');
    await bob.login();
    expect((await subscribe(near, bob, { after: first.cursor })).texts()).toEqual(['2', '3']);
  });

  test('a long poll waits for mail, or ends empty at its cursor', async () => {
    const polling = bob.call('fetch', { after: 5, wait: 8 });
    await eventually(async () => (await subscriptions()) === 1);
    await alice.upload(bob, 'news');
    const { messages, cursor } = await polling;
    expect(messages).toMatchObject([{ data: 'news' }]);
    expect(await bob.call('fetch', { after: cursor, wait: 0.1 })).toEqual({ messages: [], cursor });
  });

  test('a new login on any replica closes the sockets and polls of the old session', async () => {
    const push = await subscribe(far, bob);
    const polling = bob.send({ cmd: 'fetch', wait: 8 });
    await eventually(async () => (await subscriptions()) === 2);
    await RawClient.login(near, { identity: bob.identity });
    expect([(await polling).status, await push.closed]).toEqual([401, '4401']);
  });

  test('the first frame must be a fresh, sealed subscribe, and the only one', async () => {
    const push = await subscribe(far, bob);
    const closeFor = async (lines) => (await dial(near, bob, lines)).closed;
    expect(await closeFor(push.lines)).toBe('4400');
    expect(await closeFor(bob.lines({ cmd: 'count' }))).toBe('4400');
    expect(await closeFor(bob.lines({ cmd: 'subscribe', keepalive: 301 }))).toBe('4400');
    expect(await closeFor(bob.lines({ cmd: 'subscribe' }, { nonce: nonceAt(3600) }))).toBe('4400 clock-skew');
    expect(await closeFor(bob.lines({ cmd: 'subscribe' }).with(0, alice.hpk))).toBe('4401');
    expect(await closeFor(['x'.repeat(2000)])).toBe('1009');
    expect((await bob.send({ cmd: 'subscribe' })).status).toBe(400);
    push.socket.send('more');
    expect(await push.closed).toBe('4400');
  });
});

test('a silent socket, a stopped reader and the oldest of too many are closed, while keepalives flow', async () => {
  const {
    urls: [url],
    relays: [relay],
  } = await DEPLOYMENTS.embedded({ zaxPushTimeout: '2s' });
  const alice = await RawClient.login(url);
  const bob = await RawClient.login(url);
  const silent = await dial(url, bob);
  const stopped = await subscribe(url, bob);
  stopped.socket.pause();
  for (let i = 0; i < 20; i++) await alice.upload(bob, b64(randomBytes(500_000)));
  await eventually(
    async () => (await relay.metric('drops_total', { role: 'zax-relay', reason: 'slow_reader' })) === 1,
  );
  expect(await silent.closed).toBe('4408');
  expect(await bob.call('count')).toBe(20);

  const sockets = [];
  for (let i = 0; i < 9; i++) sockets.push(await subscribe(url, alice, { keepalive: 1 }));
  expect(await sockets[0].closed).toBe('4429 rate-limited');
  await eventuallyPasses(() => expect(sockets[8].frames[1]).toMatchObject({ seq: 1, messages: [] }));

  const polling = bob.call('fetch', { after: 2 ** 52, wait: 50 });
  await eventually(async () => (await relay.metric('zax_subscriptions')) === 9);
  expect(await relay.child.stop()).toBe(0);
  expect([await sockets[8].closed, (await polling).messages]).toEqual(['4503 unavailable', []]);
});

test('/info tells the limits, and a socket closes when its session expires', async () => {
  const {
    urls: [url],
  } = await DEPLOYMENTS.embedded({ zaxSessionTtl: '2s' });
  expect(await (await fetch(`${url}/info`)).json()).toMatchObject({
    time: expect.closeTo(Date.now() / 1000, -2),
    extensions: ['fetch', 'push', 'sender-rules', 'tracking', 'sessions', 'nudge', 'batch'],
    limits: { sessionSeconds: 2, mailboxMessages: 10_000, chunkBytes: 512_000 },
  });
  expect(await (await subscribe(url, await RawClient.login(url))).closed).toBe('4401');
});

test('mail whose notice is lost is still pushed', async () => {
  const { urls, redis } = await DEPLOYMENTS['two replicas on Redis']();
  const alice = await RawClient.login(urls[0]);
  const bob = await RawClient.login(urls[1]);
  const push = await subscribe(urls[1], bob);
  await redis.client.acl('SETUSER', 'default', '-spublish');
  await alice.upload(bob, 'unannounced');
  await redis.client.acl('SETUSER', 'default', '-info');
  await eventually(async () => (await redis.client.acl('LOG')).flat().includes('info'));
  await redis.client.acl('SETUSER', 'default', '+@all');
  await eventuallyPasses(() => expect(push.texts()).toEqual(['unannounced']), 30_000);
});
