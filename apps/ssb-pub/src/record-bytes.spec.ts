// The bytes that the pub stores and sends to other replicas. Releases run side by side, so they must not change.
import { BlobWants } from './blobs/wants.js';
import { FeedTable } from './feeds/feed-table.js';
import { Feeds } from './feeds/feeds.js';
import { EMPTY_HEAD } from './feeds/records.js';
import { OwnFeed } from './publishing/own-feed.js';

const BLOB = `&${'A'.repeat(43)}=.sha256`;
const metrics = { counter: () => ({ count() {} }), gauge() {} };

/** A store whose tables share `records`, and ignore a commit's conditions. */
function fakeStore() {
  const records = new Map();
  const table = {
    get: async (key) => records.get(key),
    range: async ({ from, to }) => [...records].filter(([key]) => key >= from && key < to),
    async commit({ put = [] }) {
      for (const [key, value] of put) records.set(key, value);
      return true;
    },
  };
  return { records, table: () => table };
}

/** An engine with one other replica. `sent` has what that replica is sent, in hex. */
function fakeEngine() {
  const sent = [];
  const bus = { self: 'a', handle() {}, send: (_to, _topic, message) => sent.push(message.toString('hex')) };
  return { sent, bus, roster: { members: () => ['a', 'b'] } };
}

const entry = { id: '%id', sequence: 258, body: Buffer.from('{}'), link: { to: '@b', kind: 'block' } };

test("a feed's head and links keep their bytes, and are read back", async () => {
  const store = fakeStore();
  const table = new FeedTable(store, '@a');
  const head = await table.append(EMPTY_HEAD, [entry]);
  expect(store.records.get('head').toString('hex')).toBe('0100000000010200000000000a000000000102256964');
  expect(store.records.get('link/@b').toString('hex')).toBe('0101');
  expect(await table.head()).toEqual(head);
  expect(await table.links()).toEqual(new Map([['@b', 'block']]));
});

test('a record of another version is an error, and a link of an unknown kind is left out', async () => {
  const store = fakeStore();
  const table = new FeedTable(store, '@a');
  store.records.set('head', Buffer.alloc(22, 2));
  await expect(table.head()).rejects.toThrow('unknown version 2');
  store.records.set('link/@b', Buffer.of(1, 9));
  expect(await table.links()).toEqual(new Map());
  store.records.set('link/@b', Buffer.of(2, 0));
  await expect(table.linkTo('@b')).rejects.toThrow('unknown version 2');
});

test('an invite keeps its bytes', async () => {
  const store = fakeStore();
  const own = new OwnFeed({}, { id: '@a' }, { tableOf: (feed) => new FeedTable(store, feed) }, metrics);
  await own.invite({ uses: 258, expiresAt: 0xa1a2a3a4a5a6 });
  expect([...store.records.values()].map((record) => record.toString('hex'))).toEqual([
    '0100000102a1a2a3a4a5a6',
  ]);
  expect(await own.revokeInvites()).toBe(1);
});

test('the notice that a feed has grown keeps its bytes', async () => {
  const engine = fakeEngine();
  const feeds = new Feeds({}, fakeStore(), engine, { id: '@a' }, { charge() {} }, {}, metrics);
  await feeds.append('@a', EMPTY_HEAD, [entry]);
  expect(engine.sent).toEqual(['014061']);
});

test('the notices that a blob is wanted and stored keep their bytes', () => {
  const engine = fakeEngine();
  const wants = new BlobWants(engine, {}, {}, { watchPool() {} });
  wants.add(BLOB, 2);
  wants.markStored(BLOB, 100);
  const id = `26${'41'.repeat(43)}3d2e736861323536`;
  expect(engine.sent).toEqual([`0102${id}`, `0100${id}`]);
});
