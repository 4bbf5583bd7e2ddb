// Storages that are shared, full, failing or absent.
import { setTimeout as sleep } from 'node:timers/promises';
import { generateSecretKey, publicKeyOf } from '@waystation/client';
import {
  clientOf,
  collect,
  contentOf,
  numbers,
  pairOn,
  proxyTo,
  textsOf,
  waiting,
} from '../../client/clients';
import { Network } from '../../support/network';
import { TestRelay } from '../../support/relay';
import { eventually, eventuallyPasses } from '../../support/wait';

let url;
beforeAll(async () => (url = (await TestRelay.start({ roles: 'zax-relay' })).zaxUrl));

const statesOf = async (client) => (await client.outbox()).map(({ state }) => state);
const newKey = () => publicKeyOf(generateSecretKey());

/** A storage over `held` whose writes first pass through `beforeSet`. */
const storageWith = (beforeSet, held = new Map()) => ({
  get: (key) => held.get(key),
  delete: (key) => held.delete(key),
  keys: () => [...held.keys()],
  async set(key, value) {
    await beforeSet(key, value, held);
    held.set(key, value);
  },
});

const withQuota = (characters) =>
  storageWith((key, value, held) => {
    if ([...new Map(held).set(key, value)].flat().join('').length > characters) throw new Error('no room');
  });

function withLocks(storage) {
  const tails = new Map();
  const lock = (name, work) => {
    const result = (tails.get(name) ?? Promise.resolve()).then(work);
    tails.set(
      name,
      result.catch(() => {}),
    );
    return result;
  };
  return { ...storage, lock };
}

describe('two instances', () => {
  test.each([0, 10, 25])('that write %i ms apart see both changes', async (gapMs) => {
    const storage = storageWith(() => sleep(30));
    const tabs = [await clientOf(url, { storage }), await clientOf(url, { storage })];
    await Promise.all(tabs.map((tab, i) => sleep(i * gapMs).then(() => tab.addContact(`n${i}`, newKey()))));
    await eventuallyPasses(() => expect(tabs.map((tab) => tab.contacts().length)).toEqual([2, 2]), 5000);
  });

  test("do not wait for each other's lock once a send is aborted", async () => {
    const storage = withLocks(storageWith(() => {}));
    const [alice] = await pairOn(url, { storage }, {});
    storage.lock = () => new Promise(() => {});
    await expect(alice.send('bob', 'hi', { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({
      code: 'aborted',
    });
  }, 5000);

  test.each([
    ['with locks', withLocks],
    ['without locks', (storage) => storage],
  ])('%s deliver a file though one cancels its own call for it', async (_, adapt) => {
    const storage = adapt(storageWith(() => {}));
    const [first, bob] = await pairOn(url, { storage }, {});
    const second = await clientOf(url, { storage });
    const data = Buffer.alloc(900_000, 'file');
    let reads = 0;
    const slice = (start, end) => ({
      async arrayBuffer() {
        // The first four are for the hash.
        if (++reads === 6) {
          const cancel = new AbortController();
          const signal = AbortSignal.any([cancel.signal, AbortSignal.timeout(1000)]);
          await expect(
            second.sendFile('bob', { name: 'a', data }, { signal, onProgress: () => cancel.abort() }),
          ).rejects.toThrow();
        }
        return Uint8Array.from(data.subarray(start, end)).buffer;
      },
    });
    await first.sendFile('bob', { name: 'a', data: { size: data.length, slice } });
    expect(
      (await Promise.all((await waiting(bob)).map((file) => contentOf(file)))).map((got) => got.equals(data)),
    ).toEqual([true]);
  });
});

describe('a small storage', () => {
  test('does not fill up with the ends of messages that were taken', async () => {
    const [alice, bob] = await pairOn(url, { storage: withQuota(15_000) }, {});
    for (const text of numbers(80)) await alice.send('bob', text);
    expect(textsOf(await waiting(bob))).toEqual(numbers(80));
  });

  test('keeps its copies when a text could not fit even without them', async () => {
    const [alice] = await pairOn(url, { storage: withQuota(50_000) }, {});
    for (const text of numbers(5)) await alice.send('bob', text);
    await expect(alice.send('bob', 'x'.repeat(100_000))).rejects.toThrow('no room');
    expect(await statesOf(alice)).toEqual(Array(5).fill('stored'));
  });
});

test('a storage that fails for a moment costs no kept copy', async () => {
  let isFailing = false;
  const storage = storageWith(() => isFailing && Promise.reject(new Error('EIO')));
  const [alice] = await pairOn(url, { storage }, {});
  for (const text of numbers(5)) await alice.send('bob', text);
  isFailing = true;
  await expect(alice.send('bob', 'more')).rejects.toThrow('EIO');
  isFailing = false;
  expect(await statesOf(await clientOf(url, { storage }))).toEqual(Array(5).fill('stored'));
});

test("large texts to one recipient do not push out the copy of another's", async () => {
  const [alice] = await pairOn(url);
  await alice.send('bob', 'small', { id: 'small' });
  const other = newKey();
  for (const text of numbers(4)) await alice.send(other, text.repeat(500_000));
  expect(await statesOf(alice)).toContain('unknown');
  expect(await alice.outbox()).toContainEqual(expect.objectContaining({ id: 'small', state: 'stored' }));
});

test('a client with a key and no storage never gets again what it has acknowledged', async () => {
  const secretKey = generateSecretKey();
  const network = await Network.to(url, { roundTripMs: 100 });
  const [alice, bob] = await pairOn(url, {}, { secretKey, relays: [network.url] });
  for (const text of numbers(6)) await alice.send('bob', text);
  for await (const message of bob.receive()) {
    await message.ack();
    if (message.text === '3') bob.close();
  }
  const again = await clientOf(url, { secretKey });
  expect(textsOf(await waiting(again, { senders: [alice.publicKey] }))).toEqual(['4', '5']);
});

test('a restarted client that misses /info once does not take the relay for stock Zax', async () => {
  const storage = new Map();
  let misses = 0;
  const proxy = await proxyTo(url, {
    intercept: ({ url: path, socket }) => path === '/info' && misses-- > 0 && socket.destroy(),
  });
  const [first, bob] = await pairOn(proxy, { storage }, {});
  await first.send('bob', 'hello');
  first.close();
  await (await waiting(bob))[0].ack();
  misses = 1;
  const second = await clientOf(proxy, { storage });
  await eventually(async () => (await statesOf(second))[0] !== 'stored');
  expect(await statesOf(second)).toEqual(['taken']);
});

test.each([
  ['no text', (client) => client.send('bob')],
  ['a number for a text', (client) => client.send('bob', 42)],
  ['a number for an id', (client) => client.send('bob', 'hi', { id: 17 })],
  ['no recipient', (client) => client.send(undefined, 'hi')],
  ['a file without a name', (client) => client.sendFile('bob', { filename: 'a', data: Uint8Array.of(1) })],
  ['an ArrayBuffer', (client) => client.sendFile('bob', { name: 'a', data: new ArrayBuffer(1) })],
  ['text for data', (client) => client.sendFile('bob', { name: 'a', data: 'text' })],
  ['a bare Blob', (client) => client.sendFile('bob', new Blob(['a']))],
  ['an id for a receipt', (client) => client.isWaiting('id')],
  ['one key for senders', (client) => collect(client.receive({ senders: client.publicKey }))],
  ['one URL for relays', () => clientOf(url, { relays: url })],
])('%s is refused, with what was expected', async (_, slip) => {
  const [alice] = await pairOn(url);
  await expect(slip(alice)).rejects.toMatchObject({
    code: 'bad-argument',
    message: expect.stringMatching(/must be an? /),
  });
});
