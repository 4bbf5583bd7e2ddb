// The serving side of the `sock` channel. Nothing is dialled, bound or sent to unless the app allows that address.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, type Socket, connect, createServer, isIPv6 } from 'node:net';
import {
  type Channels,
  LastingChannel,
  MAX_BODY_BYTES,
  type Packet,
  isJson,
  isWhole,
} from '@waystation/telehash';
import { ChannelStream } from '../stream/channel-stream.js';
import { type SockAddress, addressOf } from './address.js';
import { UdpTunnel, bindingAt } from './client.js';

/** How long a dial may take. It is well inside the time for which the other side waits. */
const CONNECT_TIMEOUT_MS = 10_000;
const MAX_CONNECTIONS = 256;

export interface SockRequest extends SockAddress {
  readonly sock: 'connect' | 'bind' | 'accept';
  readonly protocol: 'tcp' | 'udp';
}

export interface SockPolicy {
  /** Only `true` allows. Each datagram from a bound UDP socket is asked about as a `connect`. */
  readonly allow?: (request: SockRequest) => boolean;
  /** The address on which to listen for the other side. 127.0.0.1 by default. */
  readonly bindIp?: string;
  /** Takes a socket that the other side accepted for us without a `bind`. */
  readonly accepted?: (socket: ChannelStream | UdpTunnel, to: SockAddress, from?: SockAddress) => void;
}

/** Answers one `sock` open. With no policy it takes only the connections to our own `bindTcp`. */
export function serveSock(channels: Channels, open: Packet, policy: SockPolicy = {}): void {
  const { sock, seq, src, dst } = open.json;
  const tcp = seq !== undefined;
  const address = sock === 'bind' ? bindAddressOf(open, policy) : addressOf(dst);
  if (!address || (tcp && seq !== 1) || (sock !== 'connect' && sock !== 'bind' && sock !== 'accept')) {
    return channels.refuse(open, 'bad request');
  }
  const acceptTcp = () => ChannelStream.accept(channels, open, { openHasData: true });
  const binding = sock === 'accept' && tcp ? bindingAt(channels, address) : undefined;
  if (binding?.listenerCount('connection')) {
    binding.emit('connection', acceptTcp(), addressOf(src));
    return;
  }
  if (!allows(policy, { sock, protocol: tcp ? 'tcp' : 'udp', ...address })) {
    return channels.refuse(open, 'refused');
  }

  if (sock === 'accept') {
    if (!policy.accepted) return channels.refuse(open, 'refused');
    if (tcp) return policy.accepted(acceptTcp(), address, addressOf(src));
    const channel = LastingChannel.accept(channels, open);
    channel.answer();
    policy.accepted(new UdpTunnel(addressOf(src) ?? address, channel), address, addressOf(src));
    if (open.body.length > 0) channel.emit('packet', open);
  } else if (!tcp) serveUdp(LastingChannel.accept(channels, open), open, address, policy);
  else if (sock === 'connect') dialTcp(channels, open, address);
  else listenTcp(channels, open, address);
}

function allows({ allow }: SockPolicy, request: SockRequest): boolean {
  try {
    return allow?.(request) === true;
  } catch {
    return false;
  }
}

function bindAddressOf({ json }: Packet, { bindIp = '127.0.0.1' }: SockPolicy): SockAddress | undefined {
  // The stock peer names the port in `dst`.
  const { port = 0 } = [json.src, json.dst].find(isJson) ?? {};
  return isWhole(port, 0, 65_535) ? { ip: bindIp, port } : undefined;
}

function dialTcp(channels: Channels, open: Packet, { ip, port }: SockAddress): void {
  const socket = connect({ host: ip, port, allowHalfOpen: true, noDelay: true, timeout: CONNECT_TIMEOUT_MS });
  socket
    .once('timeout', () => socket.destroy(new Error('timeout')))
    .once('connect', () => socket.setTimeout(0));
  const stream = ChannelStream.accept(channels, open, { openHasData: true, ready: once(socket, 'connect') });
  splice(socket, stream);
}

function listenTcp(channels: Channels, open: Packet, { ip, port }: SockAddress): void {
  const control = ChannelStream.accept(channels, open);
  const server = createServer({ allowHalfOpen: true, noDelay: true });
  const stop = () => void server.close();
  server.maxConnections = MAX_CONNECTIONS;
  server.on('error', () => control.fail('cannot bind'));
  server.listen(port, ip, () => {
    if (!control.readable) return stop();
    const dst = { ip, port: (server.address() as AddressInfo).port };
    control.sendHeader({ dst });
    server.on('connection', (socket) => {
      const src = { ip: socket.remoteAddress, port: socket.remotePort };
      splice(socket, ChannelStream.open(channels, { type: 'sock', sock: 'accept', src, dst }));
    });
  });
  control
    .once('end', () => control.end())
    .once('end', stop)
    .once('close', stop)
    .resume();
}

/** Pipes each to the other. Each direction ends by itself, and a failure on either side fails the other. */
function splice(socket: Socket, stream: ChannelStream): void {
  socket.on('error', () => stream.fail('socket failed'));
  stream.on('error', () =>
    socket.connecting || socket.writableEnded ? socket.destroy() : socket.resetAndDestroy(),
  );
  socket.pipe(stream).pipe(socket);
}

function serveUdp(
  channel: LastingChannel,
  open: Packet,
  { ip, port }: SockAddress,
  policy: SockPolicy,
): void {
  const bound = open.json.sock === 'bind';
  const socket = createSocket(isIPv6(ip) ? 'udp6' : 'udp4');
  const cannotOpen = () => channel.fail('socket failed');
  // Once it is open, an error is only a lost datagram.
  socket.on('error', () => undefined).once('error', cannotOpen);
  channel.once('close', () => socket.close());
  socket.on('message', (message, from) => {
    if (message.length <= MAX_BODY_BYTES) {
      channel.send({ src: { ip: from.address, port: from.port } }, message);
    }
  });
  const forward = ({ json, body }: Packet) => {
    if (json.end === true && body.length === 0) return;
    if (!bound) return socket.send(body);
    const to = addressOf(json.dst);
    if (to && allows(policy, { sock: 'connect', protocol: 'udp', ...to })) socket.send(body, to.port, to.ip);
  };
  socket.once(bound ? 'listening' : 'connect', () => {
    if (channel.closed) return;
    socket.off('error', cannotOpen);
    channel.on('packet', forward).answer(bound ? { dst: { ip, port: socket.address().port } } : {});
    if (open.body.length > 0) forward(open);
  });
  if (bound) socket.bind(port, ip);
  else socket.connect(port, ip);
}
