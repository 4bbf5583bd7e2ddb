import { setTimeout as sleep } from 'node:timers/promises';
import { clientOf, follow, numbers, pairOn, proxyTo, textsOf, waiting } from '../../client/clients';
import { temporaryFolder } from '../../support/cleanup';
import { Network } from '../../support/network';
import { TestRedis } from '../../support/redis';
import { TestRelay, toFlags, waystation } from '../../support/relay';
import { SteppedRelay } from '../../support/stepped-relay';
import { eventually, eventuallyPasses, freePort } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';

const statesOf = async (client) => (await client.outbox()).map(({ state }) => state);
const expectStates = (client, states) =>
  eventuallyPasses(async () => expect(await statesOf(client)).toEqual(states));

afterEach(() => jest.restoreAllMocks());

test('mail that two relays lose in turn is sent again, and waits until it is taken', async () => {
  const relays = await Promise.all([1, 2].map(() => SteppedRelay.start()));
  const seen = [];
  const onDelivery = ({ id, state }) => id === 'first' && seen.push(state);
  const [alice, bob] = await pairOn(
    relays.map(({ url }) => url),
    { onDelivery },
    {},
  );
  const receipt = await alice.send('bob', 'one', { id: 'first' });
  for (const relay of relays) {
    await relay.restart();
    expect(await alice.isWaiting(receipt)).toBe(true);
  }
  const texts = follow(bob);
  await expectStates(alice, ['taken']);
  expect([texts, await alice.isWaiting(receipt)]).toEqual([['one'], false]);
  expect([seen[0], seen[1], seen.at(-1)]).toEqual(['queued', 'stored', 'taken']);
});

test.each(['embedded', 'Redis'])(
  '%s: after its own restart, a sender puts lost mail ahead of new mail',
  async (engine) => {
    const redis = engine === 'Redis' ? await TestRedis.start() : undefined;
    const relay = await SteppedRelay.start({ redis: redis?.url });
    const storage = new Map();
    const [first, bob] = [await clientOf(relay.url, { storage }), await clientOf(relay.url)];
    await first.introduce(bob.publicKey);
    for (const text of numbers(3)) await first.send(bob.publicKey, text);
    first.close();
    await (redis ? redis.client.flushall() : relay.restart());

    const second = await clientOf(relay.url, { storage });
    await second.send(bob.publicKey, '3');
    const [introduction, ...rest] = await waiting(bob);
    expect([introduction.kind, textsOf(rest)]).toEqual(['introduction', numbers(4)]);
  },
);

test.each(['embedded', 'Redis'])(
  '%s: purged mail is not reported as taken, and other mail is',
  async (engine) => {
    const dataDir = temporaryFolder();
    const redis = engine === 'Redis' ? (await TestRedis.start()).url : undefined;
    const relay = await TestRelay.start({ roles: 'zax-relay', dataDir, redis });
    const [alice, bob] = await pairOn(relay.zaxUrl);
    const carol = await clientOf(relay.zaxUrl);
    const purged = await alice.send(carol.publicKey, 'purged');
    const spared = await alice.send('bob', 'spared');
    const flags = toFlags({ dataDir, adminPort: new URL(relay.adminUrl).port });
    expect(await waystation(['purge', '--to', carol.publicKey, '--yes', ...flags]).exited).toBe(0);
    expect([await alice.isWaiting(purged), await alice.isWaiting(spared)]).toEqual([false, true]);

    await alice.send('bob', 'later');
    follow(bob);
    await eventuallyPasses(async () =>
      expect((await statesOf(alice)).sort()).toEqual(['taken', 'taken', 'unknown']),
    );
  },
);

test('a repeat with one id sends nothing twice, also after a restart and once it is taken', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const storage = new Map();
  const [alice, bob] = await pairOn(relay.zaxUrl, { storage }, {});
  await Promise.all([1, 2].map(() => alice.send('bob', 'once', { id: 'a' })));
  await expect(alice.send('bob', 'another text', { id: 'a' })).rejects.toMatchObject({
    code: 'bad-argument',
  });
  await (await waiting(bob))[0].ack();
  alice.close();

  const again = await clientOf(relay.zaxUrl, { storage });
  await expectStates(again, ['taken']);
  expect(await again.send('bob', 'once', { id: 'a' })).toMatchObject({ id: 'a' });
  expect(await relay.metric('zax_commands_total', { command: 'upload' })).toBe(1);
});

test('the sender is told of mail that is refused or expires, and may repeat what failed', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay', zaxMessageTtl: '3s', zaxSenderMessages: 1 });
  const [alice] = await pairOn(relay.zaxUrl);
  await alice.send('bob', 'never read');
  await expect(alice.send('bob', 'more', { id: 'b' })).rejects.toMatchObject({ code: 'mailbox-full' });
  await expectStates(alice, ['failed', 'expired']);
  await alice.send('bob', 'more', { id: 'b' });
  expect(await statesOf(alice)).toEqual(['expired', 'stored']);
});

test('what is kept gives way when the storage is full, and its sender is told', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const held = new Map();
  const storage = {
    get: (key) => held.get(key),
    delete: (key) => held.delete(key),
    keys: () => held.keys(),
    set(key, value) {
      if ([...held.values()].join('').length + value.length > 50_000) throw new Error('quota');
      held.set(key, value);
    },
  };
  const [alice, bob] = await pairOn(relay.zaxUrl, { storage }, {});
  for (const text of numbers(10)) await alice.send('bob', text.repeat(6000));
  for (let i = 0; i < 30; i++) await alice.send((await clientOf(relay.zaxUrl)).publicKey, 'to someone new');
  expect(await waiting(bob)).toHaveLength(10);
  expect(new Set(await statesOf(alice))).toEqual(new Set(['unknown', 'stored']));
});

test('a clock that is put back after a Retry-After does not hold a send up', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const trueNow = Date.now;
  let isBusy = true;
  const busy = await proxyTo(relay.zaxUrl, {
    intercept: ({ url }, response) =>
      isBusy && url === '/command' && response.writeHead(429, { 'Retry-After': 1 }).end(),
  });
  const [alice] = await pairOn(busy);
  const sending = alice.send('bob', 'patience');
  await eventually(() => alice.status.relays[0].state === 'offline');
  isBusy = false;
  jest.spyOn(Date, 'now').mockImplementation(() => trueNow() - 3_600_000);
  expect(await sending).toHaveProperty('tokens');
}, 30_000);

test('a relay that is slow at one step of a login is waited for longer each time', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const passOn = async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    await sleep(3000);
    if (request.socket.destroyed) return;
    const answer = await fetch(relay.zaxUrl + request.url, { method: 'POST', body });
    response.writeHead(answer.status).end(await answer.text());
  };
  const slow = await proxyTo(relay.zaxUrl, {
    intercept: (request, response) => request.url === '/prove' && passOn(request, response),
  });
  const [alice] = await pairOn(slow);
  expect(await alice.send('bob', 'patience')).toHaveProperty('tokens');
}, 30_000);

test('expiry is reported though the other relay has never answered', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay', zaxMessageTtl: '3s' });
  const [alice] = await pairOn([relay.zaxUrl, `http://127.0.0.1:${await freePort()}`]);
  await alice.send('bob', 'never read');
  await expectStates(alice, ['expired']);
});

test('mail that Redis loses under a session that survives goes ahead of newer mail', async () => {
  const redis = await TestRedis.start();
  const relay = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
  const [alice, bob] = await pairOn(relay.zaxUrl);
  await alice.send('bob', 'one');
  const watcher = await RawClient.login(relay.zaxUrl);
  await redis.client.del([...(await redis.client.keys('w1:{*}:[ioxmb]')), 'w1:{cluster}:generation']);
  await watcher.call('mailStatus', { tokens: [] });
  await alice.send('bob', 'two');
  expect(textsOf(await waiting(bob))).toEqual(['one', 'two']);
});

test('mail that expires on Redis is not taken for taken by a replica whose clock is behind', async () => {
  const redis = await TestRedis.start();
  const relay = await SteppedRelay.start({ redis: redis.url, zaxMessageTtl: '4s' });
  const [alice] = await pairOn(relay.url);
  await alice.send('bob', 'never read');
  await relay.setClock(-30_000);
  await expectStates(alice, ['expired']);
});

test('a file waits while one of its two relays still has it', async () => {
  const relays = await Promise.all([1, 2].map(() => SteppedRelay.start()));
  const [alice, bob] = await pairOn(relays.map(({ url }) => url));
  const receipt = await alice.sendFile('bob', { name: 'a', data: Uint8Array.of(1) });
  await relays[0].restart();
  expect(await alice.isWaiting(receipt)).toBe(true);
  await (await waiting(bob))[0].ack();
  expect(await alice.isWaiting(receipt)).toBe(false);
});

test("lost mail goes ahead of newer mail also if another instance's record of it is seen late", async () => {
  const relay = await SteppedRelay.start();
  const [storage, elsewhere] = [new Map(), new Map()];
  const [first, bob] = await pairOn(relay.url, { storage: elsewhere }, {});
  for (const [key, value] of elsewhere) storage.set(key, value);
  await first.send('bob', 'one');
  first.close();
  await relay.restart();
  const second = await clientOf(relay.url, { storage });
  await second.send(second.publicKey, 'logs in, and looks for lost mail');

  for (const [key, value] of elsewhere) storage.set(key, value);
  await second.send('bob', 'two');
  await eventuallyPasses(async () => expect(await waiting(bob)).toHaveLength(2));
  expect(textsOf(await waiting(bob))).toEqual(['one', 'two']);
});

test("lost mail goes ahead of newer mail also if another instance's record of it comes while older mail is looked for", async () => {
  const relay = await SteppedRelay.start();
  const { url } = relay;
  const [storage, elsewhere] = [new Map(), new Map()];
  const takeIn = (records) => records.forEach((value, key) => storage.set(key, value));
  const [first, bob] = await pairOn(url, { storage: elsewhere }, {});
  takeIn(elsewhere);
  await first.send('bob', 'one');
  const withOne = new Map(elsewhere);
  await first.send('bob', 'two');
  first.close();
  await relay.restart();
  const second = await clientOf(url, { storage });
  await second.send(second.publicKey, 'logs in, and looks for lost mail');
  // A third instance puts the first back, so that the second finds nothing missing before the newest.
  const third = await clientOf(url, { storage: new Map(withOne) });
  await third.send(second.publicKey, 'logs in too');
  await eventually(async () => (await waiting(bob)).length === 1);
  third.close();

  takeIn(withOne);
  const { fetch } = globalThis;
  jest.spyOn(globalThis, 'fetch').mockImplementationOnce(async (...request) => {
    takeIn(elsewhere);
    await second.outbox();
    return fetch(...request);
  });
  await second.send('bob', 'three');
  await eventuallyPasses(async () => expect(await waiting(bob)).toHaveLength(3));
  expect(textsOf(await waiting(bob))).toEqual(['one', 'two', 'three']);
});

test('mail that one relay has refused is not overtaken there while it waits for the other', async () => {
  const small = await TestRelay.start({ roles: 'zax-relay', zaxSenderMessages: 2 });
  const other = await Network.to((await TestRelay.start({ roles: 'zax-relay' })).zaxUrl);
  const [alice, bob] = await pairOn([small.zaxUrl, other.url]);
  other.cut();
  for (const text of ['one', 'two']) await alice.send('bob', text);
  const refused = alice.send('bob', 'three');
  await eventually(() => small.metric('drops_total', { reason: 'mailbox_full' }));
  const later = alice.send('bob', 'four');
  await eventually(async () => (await small.metric('drops_total', { reason: 'mailbox_full' })) > 1);

  const texts = follow(bob);
  await eventuallyPasses(() => expect(texts).toEqual(['one', 'two', 'three', 'four']));
  await Promise.all([refused, later]);
});

test('a refused message has not failed while its next try is under way', async () => {
  const relays = await Promise.all(
    [1, 2].map(() => TestRelay.start({ roles: 'zax-relay', zaxSenderMessages: 1 })),
  );
  const far = await Network.to(relays[1].zaxUrl);
  // Only the long message makes so large a request. Each try after its first is lost, as a reply could be.
  let [tries, isLosing] = [0, true];
  const near = await proxyTo(relays[0].zaxUrl, {
    intercept: (request) =>
      request.headers['content-length'] > 5000 && ++tries > 1 && isLosing && request.destroy(),
  });
  const [alice, bob] = await pairOn([near, far.url]);
  await alice.send('bob', 'one');
  far.cut();
  const sends = Promise.allSettled([alice.send('bob', 'two'.repeat(2000)), alice.send('bob', 'three')]);
  await eventually(() => tries > 1);

  far.change();
  await eventually(async () => (await relays[1].metric('drops_total', { reason: 'mailbox_full' })) > 1);
  expect(await statesOf(alice)).toEqual(['stored', 'queued', 'queued']);
  isLosing = false;
  expect((await sends).map(({ reason }) => reason.code)).toEqual(['mailbox-full', 'mailbox-full']);
  expect(textsOf(await waiting(bob))).toEqual(['one']);
});

test('a message stays taken when a slower instance stores its record again', async () => {
  const relay = await TestRelay.start({ roles: 'zax-relay' });
  const storage = new Map();
  const seen = [];
  let whileQueued;
  const onDelivery = ({ state }) => {
    seen.push(state);
    whileQueued ??= [...storage].filter(([key]) => /\/outbox\//.test(key));
  };
  const [alice, bob] = await pairOn(relay.zaxUrl, { storage, onDelivery }, {});
  await alice.send('bob', 'one');
  const whileStored = [...storage].filter(([key]) => /\/sent\/|\/changes\/outbox/.test(key));
  follow(bob);
  await expectStates(alice, ['taken']);

  for (const [key, value] of whileStored) storage.set(key, value);
  expect(await statesOf(alice)).toEqual(['taken']);
  expect(seen).toEqual(['queued', 'stored', 'taken']);
  expect([...storage.keys()].filter((key) => key.includes('/sent/'))).toEqual([]);

  alice.close();
  for (const [key, value] of whileQueued) storage.set(key, value);
  const reopened = await clientOf(`http://127.0.0.1:${await freePort()}`, { storage });
  expect([whileQueued.length, reopened.status.unsent, await statesOf(reopened)]).toEqual([1, 0, ['taken']]);
});
