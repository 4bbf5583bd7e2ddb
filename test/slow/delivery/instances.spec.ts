// Several clients on one key, and files that are cut short or repeated.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { generateSecretKey, publicKeyOf } from '@waystation/client';
import WebSocket from 'ws';
import { clientOf, contentOf, follow, pairOn, proxyTo, textsOf, waiting } from '../../client/clients';
import { Network } from '../../support/network';
import { SteppedRelay } from '../../support/stepped-relay';
import { eventually } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { DEPLOYMENTS } from '../../zax/relays';

const data = randomBytes(900_000);
const file = { name: 'photo.raw', data };

/** A storage each of whose steps takes a while. */
function slowStorage(held, delayMs) {
  const slowly =
    (method) =>
    (...args) =>
      sleep(delayMs()).then(() => held[method](...args));
  return {
    get: slowly('get'),
    set: slowly('set'),
    delete: slowly('delete'),
    keys: async () => [...(await slowly('keys')())],
  };
}

describe.each(Object.keys(DEPLOYMENTS))('%s', (deployment) => {
  let relays, urls;
  beforeAll(async () => ({ relays, urls } = await DEPLOYMENTS[deployment]()));
  const logins = async () => {
    const counts = relays.map((relay) => relay.metric('zax_request_seconds_count', { route: 'prove' }));
    return (await Promise.all(counts)).reduce((sum, count) => sum + count);
  };

  test('three clients on one key stay logged in together, until a stock login ends them all', async () => {
    const secretKey = generateSecretKey();
    const identity = {
      publicKey: Buffer.from(publicKeyOf(secretKey), 'base64'),
      secretKey: Buffer.from(secretKey, 'base64'),
    };
    const tabs = await Promise.all(
      [0, 1, 2].map((i) => clientOf(urls[i % urls.length], { secretKey, WebSocket })),
    );
    const before = await logins();
    tabs.forEach(follow);
    const peer = publicKeyOf(generateSecretKey());
    for (let round = 0; round < 5; round++) await Promise.all(tabs.map((tab) => tab.send(peer, 'hello')));
    expect((await logins()) - before).toBe(3);

    const stock = await RawClient.login(urls, { identity });
    await eventually(async () => (await logins()) - before === 7);
    expect(await stock.call('count')).toBe(0);
  });

  test('a second sendFile of the same file, during the first, leaves no holes', async () => {
    const storage = slowStorage(new Map(), () => 30);
    const [alice, bob] = await pairOn(urls[0], { storage }, {});
    const otherTab = await clientOf(urls[0], { storage });
    await Promise.all(
      [alice, alice, otherTab].map((client, i) => sleep(60 * i).then(() => client.sendFile('bob', file))),
    );
    const files = await waiting(bob);
    expect(files.length).toBeGreaterThan(0);
    for (const each of files) expect((await contentOf(each)).equals(data)).toBe(true);
  });
});

describe('on one relay', () => {
  let relay;
  beforeAll(async () => (relay = await SteppedRelay.start()));

  test('clients that open an empty storage at once, without a lock, agree on one identity', async () => {
    for (let round = 0; round < 10; round++) {
      const held = new Map();
      let step = round;
      const open = () => clientOf(relay.url, { storage: slowStorage(held, () => (step++ * 7) % 11) });
      const keys = (await Promise.all([open(), open(), open()])).map(({ publicKey }) => publicKey);
      expect(keys).toEqual(Array(3).fill(publicKeyOf(held.get('waystation/secret-key'))));
      expect([...held.keys()].filter((key) => key.includes('claims'))).toEqual([]);
    }
  });

  test("two tabs see each other's contacts, and one sends what the other left in the outbox", async () => {
    const storage = new Map();
    const offline = await Network.to(relay.url);
    offline.cut();
    const [first, second] = [
      await clientOf(offline.url, { storage }),
      await clientOf(relay.url, { storage }),
    ];
    const bob = await clientOf(relay.url);
    await first.addContact('bob', bob.publicKey);
    first.send('bob', 'one').catch(() => {});
    await eventually(() => first.status.unsent === 1);
    first.close();

    await second.send('bob', 'two');
    expect(second.contacts()).toMatchObject([{ name: 'bob' }]);
    expect(textsOf(await waiting(bob, { senders: [first.publicKey] }))).toEqual(['one', 'two']);
  });

  test('a file whose broken first try was acknowledged arrives when it is sent again', async () => {
    const storage = new Map();
    const [alice, bob] = await pairOn(relay.url, { storage }, {});
    const onProgress = (bytes) => bytes > 300_000 && alice.close();
    await expect(alice.sendFile('bob', file, { onProgress })).rejects.toMatchObject({ code: 'closed' });
    await (await waiting(bob))[0].ack();

    await (await clientOf(relay.url, { storage })).sendFile('bob', file);
    expect((await contentOf((await waiting(bob))[0])).equals(data)).toBe(true);
  });

  test.each([
    ['cancelled', []],
    ['killed, and sent again', ['photo.raw']],
  ])('an upload that is %s before its start is answered leaves no notice of its own', async (how, names) => {
    const storage = new Map();
    const cancel = new AbortController();
    const bob = await clientOf(relay.url);
    let isInterrupted = false;
    // No other command before the first chunk is as long.
    const rewrite = (answer, { url: path, headers }) => {
      if (isInterrupted || path !== '/command' || Number(headers['content-length']) < 500) return answer;
      isInterrupted = true;
      if (how === 'cancelled') cancel.abort();
      else alice.close();
      return {};
    };
    const url = await proxyTo(relay.url, { rewrite });
    const alice = await clientOf(url, { storage });
    await expect(alice.sendFile(bob.publicKey, file, { signal: cancel.signal })).rejects.toThrow();
    if (how !== 'cancelled') await (await clientOf(url, { storage })).sendFile(bob.publicKey, file);
    expect((await waiting(bob, { senders: [alice.publicKey] })).map(({ name }) => name)).toEqual(names);
  });

  test('an upload starts again if the relay restarts under it', async () => {
    const [alice, bob] = await pairOn(relay.url);
    let reads = 0;
    const slice = (start, end) => ({
      async arrayBuffer() {
        // The first four are for the hash.
        if (++reads === 7) await relay.restart();
        return Uint8Array.from(data.subarray(start, end)).buffer;
      },
    });
    await alice.sendFile('bob', { name: 'a', data: { size: data.length, slice } });
    expect((await contentOf((await waiting(bob))[0])).equals(data)).toBe(true);
  });
});
