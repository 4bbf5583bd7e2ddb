import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { RawJson, RpcError, accept, connectOver, createIdentity, keepAlive, pingMethod } from '../index.js';

const alice = createIdentity();
const bob = createIdentity();
const sockets = [];
afterEach(() => sockets.splice(0).forEach((socket) => socket.destroy()));

/** Alice dials Bob over loopback. */
async function dial(serverOptions = {}, clientOptions = {}, serverKey = bob.publicKey) {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const socket = createConnection(listener.address().port, '127.0.0.1');
  const [accepted] = await once(listener, 'connection');
  listener.close();
  sockets.push(socket, accepted);
  const refusals = [];
  const [client, server] = await Promise.all([
    connectOver(socket, serverKey, { identity: alice, ...clientOptions }).catch((error) => error),
    accept(accepted, { identity: bob, refused: (reason) => refusals.push(reason), ...serverOptions }).catch(
      (error) => error,
    ),
  ]);
  return { client, server, socket, refusals };
}

async function collect(stream) {
  const values = [];
  for await (const value of stream) values.push(value);
  return values;
}

const closed = (peer) => new Promise((resolve) => peer.onClose(resolve));
const echo = { type: 'async', call: ([value]) => value };

test('each side learns the id of the other, and may call it', async () => {
  const { client, server } = await dial({ methods: { 'a.echo': echo } }, { methods: { echo } });
  expect([client.id, server.id]).toEqual([bob.id, alice.id]);
  expect(await client.call('a.echo', { text: '🦀' })).toEqual({ text: '🦀' });
  expect(await server.call('echo', '')).toBe('');
});

test.each([
  ['wrong_network', {}, { networkKey: randomBytes(32) }, bob.publicKey],
  ['bad_handshake', {}, {}, alice.publicKey],
  ['not_admitted', { admits: (id) => id !== alice.id }, {}, bob.publicKey],
])('a handshake fails on both sides with %s', async (reason, serverOptions, clientOptions, key) => {
  const { client, server } = await dial(serverOptions, clientOptions, key);
  expect([client.reason, server.reason]).toEqual(['handshake_unfinished', reason]);
});

test('only an RpcError reaches the caller, and the connection outlives errors', async () => {
  const failures = [];
  const fails = (error) => ({ type: 'async', call: () => Promise.reject(error) });
  const methods = { echo, open: fails(new RpcError('No.')), secret: fails(new Error('password')) };
  const { client } = await dial({ methods, failed: (error) => failures.push(error.message) });
  await expect(client.call('open')).rejects.toThrow('No.');
  await expect(client.call('secret')).rejects.toThrow('The call failed.');
  await expect(client.call('constructor')).rejects.toMatchObject({ isUnknownMethod: true });
  await expect(collect(client.source('a.b'))).rejects.toThrow('method:a,b is not in list of allowed methods');
  expect([await client.call('echo', 1), failures]).toEqual([1, ['password']]);
});

test('a source gives bytes, text and JSON, and leaves out an empty chunk', async () => {
  const large = randomBytes(100_000);
  const call = (_args, _peer, stream) => {
    for (const value of [large, Buffer.alloc(0), 'text', new RawJson(Buffer.from('[1]')), null]) {
      stream.write(value);
    }
    stream.end();
  };
  const { client } = await dial({ methods: { all: { type: 'source', call } } });
  const [bytes, ...rest] = await collect(client.source('all'));
  expect([large.equals(bytes), ...rest]).toEqual([true, 'text', [1], null]);
});

test('a paused reader stops the writer, and then gets everything in order', async () => {
  const total = 600;
  let written = 0;
  const call = async (_args, _peer, stream) => {
    while (written < total) if (!stream.write(Buffer.alloc(65_536, written++))) await stream.drained();
    stream.end();
  };
  const { client } = await dial({ methods: { flood: { type: 'source', call } } });
  const stream = client.source('flood');
  stream.pause();
  for (let seen = -1; seen !== written || written === 0; await sleep(50)) seen = written;
  expect(written).toBeLessThan(total);
  stream.resume();
  let read = 0;
  for await (const chunk of stream) expect(chunk.equals(Buffer.alloc(65_536, read++))).toBe(true);
  expect(read).toBe(total);
});

test('a writer that ignores backpressure loses the connection', async () => {
  const call = (_args, _peer, stream) => [1, 2, 3].forEach(() => stream.write(Buffer.alloc(1000)));
  const { client, refusals } = await dial({
    methods: { flood: { type: 'source', call } },
    maxBacklogBytes: 1500,
  });
  await expect(collect(client.source('flood'))).rejects.toThrow('closed');
  expect(refusals).toEqual(['slow_reader']);
});

test('calls past the limit are refused until one ends', async () => {
  const { client } = await dial({ methods: { echo, open: { type: 'source', call() {} } }, maxOpenCalls: 1 });
  const open = client.source('open');
  await expect(client.call('echo', 1)).rejects.toThrow('Too many calls');
  open.end();
  expect(await client.call('echo', 1)).toBe(1);
});

test('the requests of open calls share a limit in bytes, until their methods have finished', async () => {
  let finish;
  const finished = new Promise((resolve) => {
    finish = resolve;
  });
  const methods = { echo, wait: { type: 'source', call: () => finished } };
  const { client } = await dial({ methods, maxFrameBytes: 1000 });
  const large = 'x'.repeat(900);
  for (let n = 0; n < 4; n++) client.source('wait', large).end();
  await expect(client.call('echo', large)).rejects.toThrow('Too many calls');
  finish();
  expect(await client.call('echo', large)).toBe(large);
});

test.each([
  ['frame_too_large', ({ client }) => client.source('any', 'x'.repeat(200))],
  ['bad_frame', ({ client }) => client.duplex('any').write(new RawJson(Buffer.from('{')))],
  ['bad_box', ({ socket }) => socket.write(Buffer.alloc(34))],
])('a connection is dropped for %s', async (reason, misbehave) => {
  const pair = await dial({ maxFrameBytes: 100, methods: { any: { type: 'duplex', call() {} } } });
  misbehave(pair);
  await closed(pair.client);
  expect(pair.refusals).toEqual([reason]);
});

test('the answering side starts the next ping, and does not answer the answer', async () => {
  const { client } = await dial({ methods: { echo, 'gossip.ping': pingMethod(20) } });
  const times = [];
  const ping = client.duplex('gossip.ping', { timeout: 300_000 });
  ping.write(Date.now());
  await new Promise((resolve) => ping.listen({ data: (time) => times.push(time) === 2 && resolve() }));
  ping.write(Date.now());
  await client.call('echo');
  expect(times).toEqual([expect.any(Number), expect.any(Number)]);
});

test('keepAlive keeps bytes coming on a quiet connection', async () => {
  const { client, server } = await dial({ methods: { 'gossip.ping': pingMethod(10) } });
  keepAlive(client, 10);
  const heard = new Set();
  while (heard.add(server.heardAtMs).size < 5) await sleep(5);
  expect(server.closed).toBe(false);
});
