// The asking side of the `sock` channel: sockets that the other endpoint opens for us.
import { EventEmitter } from 'node:events';
import { ChannelError, type Channels, type Json, LastingChannel, MAX_BODY_BYTES } from '@waystation/telehash';
import { ChannelStream } from '../stream/channel-stream.js';
import { type SockAddress, addressOf } from './address.js';

interface SockOptions {
  /** Gives up the wait, or closes the socket later. */
  readonly signal?: AbortSignal;
}

/** A TCP port on which the other endpoint listens for us. */
export class TcpBinding extends EventEmitter<{ connection: [ChannelStream, from?: SockAddress]; close: [] }> {
  constructor(
    readonly address: SockAddress,
    private readonly stream: ChannelStream,
  ) {
    super();
    stream.once('end', () => stream.end()).once('close', () => this.emit('close'));
  }

  /** Connections that are open stay open. */
  close(): void {
    this.stream.end();
  }
}

/** A UDP socket at the other endpoint. */
export class UdpTunnel extends EventEmitter<{
  message: [Buffer, from: SockAddress];
  close: [reason?: string];
}> {
  /** `address` is the one that was dialled, or the one that is bound. */
  constructor(
    readonly address: SockAddress,
    private readonly channel: LastingChannel,
  ) {
    super();
    channel.on('close', (reason) => this.emit('close', reason));
    channel.on('packet', ({ json, body }) => {
      const from = addressOf(json.src);
      if (from || body.length > 0) this.emit('message', body, from ?? address);
    });
  }

  /** A bound socket needs `to`. */
  send(message: Buffer, to?: SockAddress): void {
    if (message.length > MAX_BODY_BYTES) {
      throw new RangeError(`The datagram has ${message.length} bytes, and the limit is ${MAX_BODY_BYTES}.`);
    }
    this.channel.send({ dst: to }, message);
  }

  close(): void {
    this.channel.end();
  }
}

const bindings = new WeakMap<Channels, Set<TcpBinding>>();

export function bindingAt(channels: Channels, { ip, port }: SockAddress): TcpBinding | undefined {
  return [...(bindings.get(channels) ?? [])].find(
    ({ address }) => address.ip === ip && address.port === port,
  );
}

export async function connectTcp(
  channels: Channels,
  dst: SockAddress,
  { signal }: SockOptions = {},
): Promise<ChannelStream> {
  const stream = ChannelStream.open(channels, { type: 'sock', sock: 'connect', dst }, undefined, { signal });
  await stream.acknowledged();
  return stream;
}

/** With port 0 the other endpoint chooses. This side must also pass its `sock` opens to `serveSock`. */
export async function bindTcp(
  channels: Channels,
  port = 0,
  { signal }: SockOptions = {},
): Promise<TcpBinding> {
  const stream = ChannelStream.open(channels, { type: 'sock', sock: 'bind', src: { port } }, undefined, {
    signal,
  });
  const answer = await new Promise<Json>((resolve, reject) => {
    stream.once('header', resolve).once('error', reject).resume();
  });
  const binding = new TcpBinding(boundAddress(answer, stream), stream);
  const all = bindings.get(channels) ?? new Set();
  all.add(binding);
  bindings.set(channels, all);
  return binding.once('close', () => all.delete(binding));
}

export async function connectUdp(
  channels: Channels,
  dst: SockAddress,
  { signal }: SockOptions = {},
): Promise<UdpTunnel> {
  const [channel, answered] = LastingChannel.open(
    channels,
    { type: 'sock', sock: 'connect', dst },
    undefined,
    signal,
  );
  await answered;
  return new UdpTunnel(dst, channel);
}

export async function bindUdp(
  channels: Channels,
  port = 0,
  { signal }: SockOptions = {},
): Promise<UdpTunnel> {
  const open = { type: 'sock', sock: 'bind', src: { port } };
  const [channel, answered] = LastingChannel.open(channels, open, undefined, signal);
  return new UdpTunnel(boundAddress(await answered, channel), channel);
}

function boundAddress(answer: Json, channel: ChannelStream | LastingChannel): SockAddress {
  const address = addressOf(answer.dst);
  if (address) return address;
  channel.fail('bad address');
  throw new ChannelError('bad address');
}
