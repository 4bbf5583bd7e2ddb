import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { eventually } from '../../../../../test/support/wait';
import { pair } from '../../../../protocol/telehash/src/channels/pair.fixture.js';
import { ChannelStream } from '../stream/channel-stream.js';
import { addressOf } from './address.js';
import { bindTcp, bindUdp, connectTcp, connectUdp } from './client.js';
import { serveSock } from './server.js';

const ip = '127.0.0.1';
const servers = [];
afterEach(() => servers.splice(0).forEach((server) => server.close()));

const serving = (policy) => pair((channels, open) => serveSock(channels, open, policy));
const only = (address) => ({
  allow: (request) => request.sock === 'bind' || (request.ip === ip && request.port === address.port),
});

async function listening(server) {
  servers.push(server);
  await once(server, 'listening');
  return { ip, port: server.address().port };
}

const tcpEcho = () =>
  listening(createServer({ allowHalfOpen: true }, (socket) => socket.pipe(socket)).listen(0, ip));

function udpEcho(heard = []) {
  const socket = createSocket('udp4', (message, from) => {
    heard.push(message);
    socket.send(message, from.port, from.address);
  });
  return listening(socket.bind(0, ip));
}

it('an allowed TCP connection carries data both ways, past the end of one', async () => {
  const address = await tcpEcho();
  const { a, b } = serving(only(address));
  const data = randomBytes(500_000);
  expect((await buffer((await connectTcp(a, address)).end(data))).equals(data)).toBe(true);
  await eventually(() => a.size + b.size === 0);
});

it.each([
  ['no policy', undefined],
  ['a policy that says no', { allow: () => false }],
  ['a policy that gives a promise', { allow: async () => false }],
  ['a policy that throws', { allow: () => JSON.parse('') }],
])('everything is refused with %s', async (_name, policy) => {
  const { a } = serving(policy);
  const asks = [connectTcp(a, await tcpEcho()), bindTcp(a)].map((ask) => ask.catch(({ reason }) => reason));
  const udpAsks = [connectUdp(a, await udpEcho()), bindUdp(a)].map((ask) =>
    ask.catch(({ reason }) => reason),
  );
  expect(await Promise.all([...asks, ...udpAsks])).toEqual(Array(4).fill('refused'));
});

it('an address has one spelling, and a name is not one', () => {
  const ips = ['::FFFF:7f00:1', '0:0::1', 'localhost', '0x7f.1', 7];
  expect(ips.map((text) => addressOf({ ip: text, port: 1 })?.ip)).toEqual([
    ip,
    '::1',
    undefined,
    undefined,
    undefined,
  ]);
});

it('a connection that fails, or a port that is taken, rejects', async () => {
  const address = await tcpEcho();
  const { a } = serving(only(address));
  await expect(bindTcp(a, address.port)).rejects.toMatchObject({ reason: 'cannot bind' });
  await once(servers.pop().close(), 'close');
  await expect(connectTcp(a, address)).rejects.toMatchObject({ reason: 'socket failed' });
});

it('a bound TCP port hands over its connections until it is closed', async () => {
  const { a } = serving({ allow: ({ sock }) => sock === 'bind' });
  const binding = await bindTcp(a);
  binding.on('connection', (stream, from) => stream.resume().end(from.ip));
  expect(String(await buffer(connect(binding.address.port, ip).end()))).toBe(ip);
  binding.close();
  await once(binding, 'close');
  await listening(createServer().listen(binding.address.port, ip));
});

it('an accept without a bind is taken only if the app allows it', async () => {
  const open = { type: 'sock', sock: 'accept', dst: { ip, port: 1 } };
  const accepted = (stream) => stream.end('taken');
  await expect(buffer(ChannelStream.open(serving({ accepted }).a, open))).rejects.toMatchObject({
    reason: 'refused',
  });
  const { a } = serving({ accepted, allow: ({ sock }) => sock === 'accept' });
  expect(String(await buffer(ChannelStream.open(a, open)))).toBe('taken');
});

it('a connected UDP socket exchanges datagrams', async () => {
  const address = await udpEcho();
  const tunnel = await connectUdp(serving(only(address)).a, address);
  tunnel.send(Buffer.from('ping'));
  expect(await once(tunnel, 'message')).toEqual([Buffer.from('ping'), address]);
});

it('a bound UDP socket sends only where the app allows', async () => {
  const heard = [];
  const allowed = await udpEcho();
  const other = await udpEcho(heard);
  const tunnel = await bindUdp(serving(only(allowed)).a);
  tunnel.send(Buffer.from('no'), other);
  tunnel.send(Buffer.from('yes'), allowed);
  expect([await once(tunnel, 'message'), heard]).toEqual([[Buffer.from('yes'), allowed], []]);
});
