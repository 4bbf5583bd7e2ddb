import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ClientConnections } from './connections.js';
import { SocketIoListener } from './socket-io.js';

const MIB = 1024 * 1024;

let server, connections, drops, lastSocket;

beforeEach(async () => {
  [drops, lastSocket] = [{ count: jest.fn() }, 0];
  connections = new ClientConnections('0102030405060708', () => {}, drops, { maxConnections: 1000 });
  const listener = new SocketIoListener(connections, { originOf: ({ socket }) => socket });
  server = createServer((incoming, response) =>
    listener.serve(incoming, response, new URLSearchParams(incoming.url.slice(1))),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
});
afterEach(async () => {
  server.closeAllConnections();
  await once(server.close(), 'close');
});

async function linkedSession() {
  const url = `http://127.0.0.1:${server.address().port}/?transport=polling`;
  const [, sid] = /"sid":"(.*?)"/.exec(await (await fetch(url)).text());
  connections.linked({ socket: ++lastSocket });
  return `${url}&sid=${sid}`;
}

/** Promises 1 MiB and sends only `part`. Resolves to the server's side, once that has read it. */
async function stall(part) {
  const post = request(await linkedSession(), { method: 'POST', headers: { 'Content-Length': MIB } });
  post.on('error', () => {}).write(part);
  let left = part.length;
  return new Promise((resolve) =>
    server.once('request', (incoming) =>
      incoming.on('data', ({ length }) => (left -= length) || resolve(incoming)),
    ),
  );
}

const post = async (body) => (await fetch(await linkedSession(), { method: 'POST', body })).text();

it('keeps no room for a body that is promised and not sent', async () => {
  for (let i = 0; i < 128; i++) await stall('1');
  expect(await post('1:2')).toBe('ok');
});

it('refuses a body while 128 MiB of others are unfinished, and takes it once one has gone', async () => {
  const part = Buffer.alloc(MIB - 1);
  const body = '1:2'.repeat(100);
  const first = await stall(part);
  for (let i = 1; i < 128; i++) await stall(part);
  await expect(post(body)).rejects.toThrow();
  expect(drops.count.mock.calls).toEqual([['connection_limit']]);
  first.destroy();
  await nextTurn();
  expect(await post(body)).toBe('ok');
});
