import { randomBytes } from 'node:crypto';
import { ClusterSecret } from '@waystation/crypto';
import { MemoryEngine } from '@waystation/engine';
import { MeteredMailboxes } from '@waystation/storage';
import { messageIdOf } from '@waystation/telehash';
import fc from 'fast-check';
import { BoxIndex } from './box-index.js';
import { BoxStore } from './box-store.js';

const SETTINGS = { boxSize: 1000, boxesPerRecipient: 20, boxTtl: 60_000, rateLimits: true };
const secret = new ClusterSecret(randomBytes(32));
const roomyTallies = { get: () => ({ valueIn: () => 0, ageMs: 0, add() {} }) };
const nobodySeen = { async markSeen() {} };

let engine;
beforeEach(() => (engine = new MemoryEngine({ observer: {}, reserveBytes: 1e6 })));
afterEach(() => engine.close());

function storeOn(mailboxes) {
  const store = { mailboxes, costs: engine.costs, freeBytesFor: () => Infinity };
  const metered = new MeteredMailboxes(store, roomyTallies, nobodySeen, secret, { capacity: 1e6 });
  return new BoxStore(
    SETTINGS,
    store,
    metered,
    nobodySeen,
    secret,
    new BoxIndex(SETTINGS, store, metered, secret),
  );
}

const mailFrom = (senderIp, recipient = 'recipient') => ({
  recipient,
  boxId: randomBytes(8),
  sender: 'sender',
  senderIp,
  message: randomBytes(20),
});

async function boxesStarted(store, ip) {
  let count = 0;
  while ((await store.store(mailFrom(ip))) === 'stored') count++;
  return count;
}

it("one address takes at most half of a recipient's boxes, and each later one four", async () => {
  const store = storeOn(engine.mailboxes);
  const counts = [];
  for (const ip of ['2001:db8::1', '2001:db8::2', '192.0.2.1', '192.0.2.2', '192.0.2.3']) {
    counts.push(await boxesStarted(store, ip));
  }
  expect(counts).toEqual([10, 0, 4, 4, 2]);
});

it('a sender keeps its box from any address when there is no room for new ones', async () => {
  const store = storeOn(engine.mailboxes);
  const mail = mailFrom('192.0.2.9');
  await store.store({ ...mail, ttlSeconds: 30 });
  for (const ip of ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4']) await boxesStarted(store, ip);
  expect(await store.store({ ...mail, senderIp: '192.0.2.1' })).toBe('stored');
  expect(await store.list('recipient')).toHaveLength(20);
  await store.remove(mail, undefined);
  expect(await store.list('recipient')).toHaveLength(19);
});

it('a box with mail is listed once, however a store and a removal interleave', async () => {
  const property = fc.asyncProperty(fc.scheduler(), fc.boolean(), async (scheduler, clears) => {
    const delayed = new Proxy(engine.mailboxes, {
      get:
        (mailboxes, method) =>
        (...args) =>
          scheduler.schedule(Promise.resolve()).then(() => mailboxes[method](...args)),
    });
    const store = storeOn(engine.mailboxes);
    const racing = storeOn(delayed);
    const old = mailFrom('192.0.2.1', randomBytes(8).toString('hex'));
    await store.store(old);
    await scheduler.waitFor(
      Promise.all([
        racing.store({ ...old, message: randomBytes(20), ttlSeconds: 30 }),
        racing.remove(old, clears ? undefined : messageIdOf(old.boxId, old.message)),
      ]),
    );
    const holdsMail = (await store.read(old, 0)).length > 0;
    expect(holdsMail || clears).toBe(true);
    if (holdsMail) expect(await store.list(old.recipient)).toEqual([old.boxId]);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});
