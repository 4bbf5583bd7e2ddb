import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { generateSecretKey } from '@waystation/client';
import WebSocket from 'ws';
import {
  clientOf,
  contentOf,
  follow,
  numbers,
  pairOn,
  proxyTo,
  stockZaxBefore,
  textsOf,
  waiting,
} from '../../client/clients';
import { Network } from '../../support/network';
import { TestRelay } from '../../support/relay';
import { SteppedRedis } from '../../support/stepped-redis';
import { SteppedRelay } from '../../support/stepped-relay';
import { eventually, eventuallyPasses } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';

const TRANSPORTS = [
  ['push', { WebSocket }],
  ['long-poll', {}],
];
let relay, url;
beforeAll(async () => {
  relay = await TestRelay.start({ roles: 'zax-relay' });
  url = relay.zaxUrl;
});
afterEach(() => jest.restoreAllMocks());

const commands = (command) => relay.metric('zax_commands_total', { command });
const rawClientOf = (client, secretKey) =>
  RawClient.login(url, {
    identity: {
      publicKey: Buffer.from(client.publicKey, 'base64'),
      secretKey: Buffer.from(secretKey, 'base64'),
    },
  });

describe.each(TRANSPORTS)('by %s', (transport, options) => {
  async function following(bob) {
    const texts = follow(bob);
    await eventually(() => bob.status.relays[0].transport === transport);
    return texts;
  }

  test("mail comes after the relay's clock is put back, and after a restart two minutes behind", async () => {
    const stepped = await SteppedRelay.start();
    const [alice, bob] = await pairOn(stepped.url, options);
    const texts = await following(bob);
    for (const [i, step] of [
      () => {},
      () => stepped.setClock(-30_000),
      () => stepped.restart(-150_000),
    ].entries()) {
      await step();
      const receipt = await alice.send('bob', String(i));
      await eventually(async () => !(await alice.isWaiting(receipt)));
    }
    expect(texts).toEqual(numbers(3));
  });

  test("mail comes after Redis's clock is put back", async () => {
    const redis = await SteppedRedis.start();
    const { zaxUrl } = await TestRelay.start({ roles: 'zax-relay', redis: redis.url });
    const [alice, bob] = await pairOn(zaxUrl, options);
    const texts = await following(bob);
    for (const [i, offsetMs] of [0, -30_000, -3_600_000].entries()) {
      await redis.setClock(offsetMs);
      const receipt = await alice.send('bob', String(i));
      await eventually(async () => !(await alice.isWaiting(receipt)));
    }
    expect(texts).toEqual(numbers(3));
  });

  test.each([
    ['reconnect()', (bob) => bob.reconnect()],
    ['a request', (bob) => bob.send('alice', 'hello')],
  ])('after a change of network, %s brings the mail without waiting for a keepalive', async (_, act) => {
    const network = await Network.to(url);
    const [alice, bob] = await pairOn(url, {}, { ...options, relays: [network.url] });
    const texts = await following(bob);
    await sleep(500);
    network.change();
    await alice.send('bob', 'late');
    await act(bob);
    await eventually(() => texts.length === 1, 12_000);
  });

  test('behind a proxy that cuts idle connections, it adapts', async () => {
    const network = await Network.to(url, { idleMs: 3000 });
    const bob = await clientOf(network.url, options);
    await following(bob);
    await eventually(() => network.idleCuts > 0);
    // The connections of ordinary requests go idle too.
    await sleep(10_000);
    const cuts = network.idleCuts;
    await sleep(7000);
    expect([network.idleCuts, bob.status.relays[0].state]).toEqual([cuts, 'online']);
  });
});

test('one silent relay of two holds up neither a send nor a pass', async () => {
  const silent = await Network.to(url);
  silent.silence();
  const [alice, bob] = await pairOn([url, silent.url]);
  expect(Object.keys((await alice.send('bob', 'hello')).tokens)).toEqual([url]);
  expect(textsOf(await waiting(bob))).toEqual(['hello']);
}, 30_000);

test('on a slow network, acknowledgements go in batches, and all have gone when the loop ends', async () => {
  const network = await Network.to(url, { roundTripMs: 100 });
  const [alice, bob] = await pairOn(url, {}, { relays: [network.url] });
  const receipts = await Promise.all(numbers(200).map((text) => alice.send('bob', text)));
  const before = await commands('delete');
  for await (const message of bob.receive({ follow: false })) await message.ack();
  expect((await commands('delete')) - before).toBeLessThan(60);
  expect(await alice.isWaiting(receipts.at(-1))).toBe(false);
});

test('opening a client reads a few records, however many were acknowledged, and the oldest go in time', async () => {
  const storage = new Map();
  const [alice, first] = await pairOn(url, {}, { storage });
  await alice.send('bob', 'one');
  await (await waiting(first))[0].ack();
  first.close();
  const acknowledged = () =>
    [...storage.keys()].filter((key) => /^waystation\/\w+\/acknowledged\//.test(key));
  const [key] = acknowledged();
  for (const copy of numbers(11_000)) {
    storage.set(key + copy, JSON.stringify({ order: Number(copy), value: true }));
  }

  const reads = jest.spyOn(storage, 'get');
  const second = await clientOf(url, { storage });
  expect(reads.mock.calls.length).toBeLessThan(24);
  await alice.send('bob', 'two');
  await (await waiting(second))[0].ack();
  await eventually(() => acknowledged().length === 10_000);
  expect([storage.has(key), storage.has(`${key}0`)]).toEqual([true, false]);
});

test("a stranger's mail that was acknowledged unread is opened in a running loop, once its key is known", async () => {
  const storage = new Map();
  const [alice, first] = [await clientOf(url), await clientOf(url, { storage })];
  const data = randomBytes(1000);
  const receipt = await alice.send(first.publicKey, 'early');
  await alice.sendFile(first.publicKey, { name: 'a', data });
  const unread = await waiting(first);
  for (const message of unread) await message.ack();
  expect([unread.map(({ kind }) => kind), await alice.isWaiting(receipt)]).toEqual([
    ['unreadable', 'unreadable'],
    false,
  ]);

  const mail = (await clientOf(url, { storage })).receive()[Symbol.asyncIterator]();
  const next = mail.next();
  await first.addContact('alice', alice.publicKey);
  const [text, file] = [(await next).value, (await mail.next()).value];
  expect([text.id, text.text, await contentOf(file)]).toEqual([unread[0].id, 'early', data]);
  for (const message of [text, file]) await message.ack();
  await mail.return();
  expect(await waiting(first)).toEqual([]);
});

test('kept mail goes first also when the instance that stored its key died before announcing that', async () => {
  const storage = new Map();
  const [alice, bob] = [await clientOf(url), await clientOf(url, { storage })];
  await alice.send(bob.publicKey, 'early');
  await alice.send(bob.publicKey, 'late');
  const mail = bob.receive({ follow: false })[Symbol.asyncIterator]();
  await (await mail.next()).value.ack();

  const copy = new Map(storage);
  await (await clientOf(url, { storage: copy })).introduce(alice.publicKey);
  const [row] = [...copy].filter(([key, value]) => key.includes('/keys/') && value.includes(alice.publicKey));
  const { get } = Map.prototype;
  let lookUps = 0;
  // The key appears between the look through the kept mail and the opening of the next message.
  storage.get = (key) => (key === row[0] && ++lookUps > 1 ? row[1] : get.call(storage, key));
  expect(textsOf([(await mail.next()).value, (await mail.next()).value])).toEqual(['early', 'late']);
  await mail.return();
});

test('kept mail keeps its place when the instance that kept it died before announcing that', async () => {
  const storage = new Map();
  const [alice, bob] = [await clientOf(url), await clientOf(url, { storage })];
  await alice.send(bob.publicKey, 'early');
  await waiting(bob);

  const dying = await clientOf(url, { storage });
  const [unreadable] = await waiting(dying);
  const write = jest.spyOn(storage, 'set').mockImplementation((key, value) => {
    if (!key.includes('/announcer/')) return Map.prototype.set.call(storage, key, value);
    dying.close();
    return new Promise(() => write.mockRestore());
  });
  void unreadable.ack();
  await eventually(() => !jest.isMockFunction(storage.set));
  // A new instance finds the copy, and deletes the message at the relay.
  expect(await waiting(await clientOf(url, { storage }))).toEqual([]);

  await alice.send(bob.publicKey, 'late');
  expect(textsOf(await waiting(bob, { senders: [alice.publicKey] }))).toEqual(['early', 'late']);
});

test('our own ciphertext, filed back under the other side, is not read as theirs', async () => {
  const secretKey = generateSecretKey();
  const [alice, bob] = await pairOn(url, {}, { secretKey });
  await alice.send('bob', 'I owe you 100');
  const asBob = await rawClientOf(bob, secretKey);
  const [{ data, nonce, from }] = await asBob.call('download');
  await asBob.upload({ hpk: from }, data, nonce);
  expect(await waiting(alice)).toMatchObject([{ kind: 'unreadable' }]);
});

test("a stranger's mail stays on the relay if the storage cannot keep its copy", async () => {
  const storage = new Map();
  const [alice, bob] = [await clientOf(url), await clientOf(url, { storage })];
  await alice.send(bob.publicKey, 'early');
  const full = jest.spyOn(storage, 'set').mockRejectedValue(new Error('quota'));
  for (let i = 0; i < 2; i++) await expect((await waiting(bob))[0].ack()).rejects.toThrow('quota');
  full.mockRestore();
  expect(textsOf(await waiting(bob, { senders: [alice.publicKey] }))).toEqual(['early']);
});

describe('stock Zax', () => {
  test('is not asked for the mail again while the count is unchanged', async () => {
    const [alice, bob] = await pairOn(await stockZaxBefore(url));
    await alice.send('bob', 'unacknowledged');
    const mail = bob.receive()[Symbol.asyncIterator]();
    await mail.next();
    const next = mail.next();
    const [downloads, counts] = [await commands('download'), await commands('count')];
    await eventually(async () => (await commands('count')) > counts + 5);
    expect(await commands('download')).toBe(downloads);
    await alice.send('bob', 'new');
    expect((await next).value.text).toBe('new');
  });

  test('takes a text after our clock has changed in mid-session', async () => {
    const dated = await proxyTo(await stockZaxBefore(url), {
      rewrite: ({ status }) => ({ status, headers: { date: new Date().toUTCString() } }),
    });
    const [alice] = await pairOn(dated);
    await alice.send('bob', 'before');
    const trueNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => trueNow() + 600_000);
    expect(await alice.send('bob', 'after')).toHaveProperty('tokens');
  });

  test('without a Date header, has our clock named as the likely cause', async () => {
    const [alice] = await pairOn(await stockZaxBefore(url));
    const trueNow = Date.now;
    jest.spyOn(Date, 'now').mockImplementation(() => trueNow() + 600_000);
    alice.send('bob', 'hello').catch(() => {});
    await eventuallyPasses(() => expect(alice.status.relays[0].error).toMatch(/clock is probably wrong/));
  });

  test('gives 500 for the chunk of a cancelled upload, which ends as file-gone', async () => {
    const isChunk = ({ 'content-length': length }) => Number(length) > 10_000;
    const rewrite = ({ status, headers }) => ({ status: isChunk(headers) ? 500 : status, headers: {} });
    const [alice, bob] = await pairOn(
      url,
      {},
      { relays: [await stockZaxBefore(await proxyTo(url, { rewrite }))] },
    );
    await alice.sendFile('bob', { name: 'a', data: new Uint8Array(50_000) });
    await expect(contentOf((await waiting(bob))[0])).rejects.toMatchObject({ code: 'file-gone' });
  });

  test('with files turned off is unsupported', async () => {
    const noFiles = await TestRelay.start({ roles: 'zax-relay', zaxFiles: 'off' });
    const [alice] = await pairOn(await stockZaxBefore(noFiles.zaxUrl));
    await expect(alice.sendFile('bob', { name: 'a', data: new Uint8Array(1) })).rejects.toMatchObject({
      code: 'unsupported',
    });
  });
});
