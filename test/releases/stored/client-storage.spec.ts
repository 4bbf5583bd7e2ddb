import { randomBytes } from 'node:crypto';
import { contentOf, proxyTo, textsOf, waiting } from '../../client/clients';
import { onCleanup } from '../../support/cleanup';
import { eventually } from '../../support/wait';
import { loadClientLibrary } from '../drivers/client-library';
import { Replica } from '../drivers/replica';
import { CURRENT, RELEASES } from '../releases';

describe.each(RELEASES)('in the storage that the client of release $name left', (release) => {
  let oldLibrary, currentLibrary, relayUrl, isRelayDown;

  beforeAll(async () => {
    oldLibrary = loadClientLibrary(release);
    currentLibrary = loadClientLibrary(CURRENT);
    const relay = await Replica.of(CURRENT, { roles: 'zax-relay' });
    const intercept = (_request, response) => isRelayDown && response.writeHead(503).end();
    relayUrl = await proxyTo(relay.zaxUrl, { intercept });
  });

  let storage, old, friend;

  beforeEach(async () => {
    isRelayDown = false;
    // A Map has the four methods of a storage.
    storage = new Map();
    old = await open(oldLibrary, storage);
    friend = await open(currentLibrary, new Map());
    await friend.addContact('owner', old.publicKey);
  });

  async function open(library, itsStorage) {
    const client = await library.openClient({ relays: [relayUrl], storage: itsStorage });
    onCleanup(() => client.close());
    return client;
  }

  /** Ends the release's client as a crash would, and opens today's on what it had stored by then. */
  function upgrade() {
    const left = new Map(storage);
    old.close();
    isRelayDown = false;
    return open(currentLibrary, left);
  }

  test('the identity and the contacts are the same', async () => {
    await old.addContact('friend', friend.publicKey);
    const contacts = old.contacts();
    const current = await upgrade();
    expect(current.publicKey).toBe(old.publicKey);
    expect(current.contacts()).toEqual(contacts);

    await friend.send('owner', 'Hello');
    expect(await waiting(current)).toMatchObject([{ contact: 'friend', text: 'Hello' }]);
  });

  test('an unsent outbox is delivered, in order', async () => {
    const texts = ['first', 'second', 'third'];
    // This stores the recipient's key, so that all later records are letters.
    await old.send(friend.publicKey, 'sent in time');
    const recordsBefore = storage.size;
    isRelayDown = true;
    const sending = Promise.allSettled(texts.map((text) => old.send(friend.publicKey, text)));
    await eventually(() => storage.size === recordsBefore + texts.length);
    expect(old.status.unsent).toBe(texts.length);

    const current = await upgrade();
    await sending;
    await eventually(() => current.status.unsent === 0);
    expect(textsOf(await waiting(friend))).toEqual(['sent in time', ...texts]);
  });

  test('a key that was written to still opens its answer', async () => {
    await old.send(friend.publicKey, 'Are you there?');
    const current = await upgrade();
    await friend.send('owner', 'I am');
    expect(await waiting(current)).toMatchObject([{ from: friend.publicKey, text: 'I am' }]);
  });

  test('a message that was acknowledged, but not yet deleted, is not given again', async () => {
    await old.addContact('friend', friend.publicKey);
    const receipt = await friend.send('owner', 'acknowledged');
    await friend.send('owner', 'unacknowledged');
    const [first] = await waiting(old);
    const recordsBefore = storage.size;
    isRelayDown = true;
    const acknowledging = Promise.allSettled([first.ack()]);
    await eventually(() => storage.size > recordsBefore);

    const current = await upgrade();
    await acknowledging;
    expect(await friend.isWaiting(receipt)).toBe(true);
    expect(textsOf(await waiting(current))).toEqual(['unacknowledged']);
  });

  test('a half-sent file resumes where it stopped', async () => {
    const file = { name: 'large.bin', data: randomBytes(1_200_000) };
    let sentBytes = 0;
    const stopAfterFirstChunk = (bytes) => {
      sentBytes = bytes;
      isRelayDown = bytes > 0;
    };
    const sending = Promise.allSettled([
      old.sendFile(friend.publicKey, file, { onProgress: stopAfterFirstChunk }),
    ]);
    await eventually(() => isRelayDown);

    const current = await upgrade();
    await sending;
    const progress = [];
    await current.sendFile(friend.publicKey, file, { onProgress: (bytes) => progress.push(bytes) });
    expect(progress[0]).toBe(sentBytes);
    const messages = await waiting(friend);
    expect(messages).toMatchObject([{ kind: 'file', name: file.name }]);
    expect((await contentOf(messages[0])).equals(file.data)).toBe(true);
  });
});
