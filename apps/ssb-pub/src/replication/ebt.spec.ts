import { RpcStream, createIdentity } from '@waystation/scuttlebutt';
import { EbtSession } from './ebt.js';

test('a session that ends takes its cursors out of the queue of downloads', () => {
  const { id } = createIdentity();
  const due = new Set();
  const context = {
    shares: () => true,
    drops: { countError() {} },
    feeds: { all: () => [], headOf: () => ({ sequence: 5 }) },
    downloads: { advance: (cursor) => due.add(cursor), forget: (cursor) => due.delete(cursor) },
  };
  const unread = { send: () => false, isFull: () => true, hold() {}, forget() {} };
  const { stream } = new EbtSession(context, 'classic', new RpcStream(unread, -1, true));

  stream.receive({ [id]: 0 });
  expect(due.size).toBe(1);
  stream.end();
  expect(due.size).toBe(0);
});
