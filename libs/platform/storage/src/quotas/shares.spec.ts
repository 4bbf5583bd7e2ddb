import { openStorage } from '../storage.fixture.js';

const fullness = ({ used, limit }) => used / limit;

test.each([
  ['mail', false, true],
  ['files', true, true],
  ['strangers', false, false],
])('four heavy addresses leave room in the pool for %s', async (pool, isFile, isSeen) => {
  const { seen, send, fill, pools } = openStorage();
  const mail = { isFile, recipient: isSeen ? await seen() : undefined };
  for (const address of ['a', 'b', 'c', 'd']) await fill({ address, ...mail });
  expect(fullness(pools[pool])).toBeGreaterThan(0.8);
  expect(await send({ sender: 'light', address: 'e', ...mail })).toBe(true);
});

test("an address takes half of the strangers' share, and a light sender there is still served", async () => {
  const { send, fill, pools } = openStorage();
  await fill({ address: 'carrier' });
  expect(fullness(pools.strangers)).toBeCloseTo(0.5, 1);
  expect(pools.strangers.heaviestAmount).toBe(pools.strangers.used);
  expect(await send({ sender: 'phone', address: 'carrier', size: 1000 })).toBe(true);

  await fill({ address: 'carrier', size: 1000 });
  expect(fullness(pools.strangers)).toBeCloseTo(0.75, 2);
});

test("heavy senders leave some of their address's share to a neighbour", async () => {
  const { seen, send } = openStorage();
  const mail = { address: 'carrier', recipient: await seen() };
  for (const sender of ['a', 'b', 'c']) while (await send({ sender, ...mail }));
  expect(await send({ sender: 'phone', ...mail })).toBe(true);
});

test('shares of 100% let one sender fill the relay, and a light address that is then refused is counted', async () => {
  const { send, pools } = openStorage({ senderShare: 100, addressShare: 100, strangerShare: 100 });
  while (await send({ sender: 'load', address: 'test' }));
  expect(fullness(pools.mail)).toBeGreaterThan(0.99);
  expect([await send({ sender: 'light', address: 'other' }), pools.mail.lightRefusals]).toEqual([false, 1]);
});

test('a retry needs no room, and its charge stays with the address that first sent it', async () => {
  const { seen, send, fill, storage, pools } = openStorage();
  const recipient = await seen();
  const message = { sender: 'alice', recipient, label: Buffer.alloc(8) };
  await send({ ...message, address: 'home' });
  await fill({ address: 'carrier', recipient });
  const heaviest = pools.mail.heaviestAmount;

  expect(await send({ ...message, address: 'carrier' })).toBe(true);
  expect(await send({ ...message, address: 'carrier', size: 20_001 })).toBe(false);
  expect(await send({ ...message, address: 'carrier', bodyBytes: 22_000 })).toBe(false);
  expect(pools.mail.heaviestAmount).toBe(heaviest);
  await storage.mailboxes.clear(recipient);
  expect([await storage.mailboxes.storedBytes(), pools.mail.heaviestAmount]).toEqual([0, 0]);
});

test('where small messages fill the heap before the capacity, heavy addresses leave room in the heap', async () => {
  const { seen, send, pools } = openStorage({ heapRoomBytes: 2e6 });
  const mail = { recipient: await seen(), size: 400 };
  for (const address of ['a', 'b', 'c']) while (await send({ sender: address, address, ...mail }));
  expect(fullness(pools.mail)).toBeLessThan(0.2);
  expect(await send({ sender: 'light', address: 'd', ...mail })).toBe(true);
  expect(await send({ sender: 'a', address: 'a', ...mail, size: 300_000 })).toBe(true);
});

test.each([
  ['addresses', (i) => ({ sender: `s${i}`, address: `a${i}` }), false],
  ['senders at one address', (i) => ({ sender: `s${i}`, address: 'carrier' }), true],
])('twenty heavy %s that come in turn leave room for many light ones', async (_, holder, isSeen) => {
  const { seen, send } = openStorage({ capacity: 64e6 });
  const recipient = isSeen ? await seen() : undefined;
  for (let i = 0; i < 20; i++) {
    for (const size of [500_000, 20_000, 100]) while (await send({ ...holder(i), recipient, size }));
  }
  for (let i = 20; i < 200; i++) expect(await send({ ...holder(i), recipient, size: 1000 })).toBe(true);
});
