import { type Socket, createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { ReplicaId } from '@waystation/engine';
import { cloak, isCloaked } from '@waystation/telehash';
import type { ClientAddress } from '@waystation/telehash-cluster';
import type { GatewayDropCounter } from '../drops.js';
import type { Receiver, Transport } from './transport.js';

/** The kernel buffers that are asked for. Stock peers send in bursts and never repair a loss. The kernel may grant less. */
const SOCKET_BUFFER_BYTES = 4 * 1024 * 1024;
const MAX_QUEUED_DATAGRAMS = 4096;

/** One datagram is one packet. A reply leaves by the socket that its address was heard on. */
export class UdpTransport implements Transport {
  readonly #sockets: Socket[] = [];

  constructor(
    private readonly gateway: ReplicaId,
    private readonly receive: Receiver,
    private readonly drops: GatewayDropCounter,
  ) {}

  /** `host` is an IP address. */
  async listen(host: string, port: number): Promise<void> {
    const family = isIPv6(host) ? 6 : 4;
    const socket = createSocket({
      type: `udp${family}`,
      ipv6Only: family === 6,
      recvBufferSize: SOCKET_BUFFER_BYTES,
      sendBufferSize: SOCKET_BUFFER_BYTES,
      // Addresses are never names here, and the default look-up costs each packet a turn of the tick queue.
      lookup: (ip, _options, resolved) => resolved(null, ip, family),
    });
    try {
      const listening = once(socket, 'listening');
      socket.bind(port, host);
      await listening;
    } catch (error) {
      socket.close();
      throw error;
    }
    const { gateway } = this;
    const index = this.#sockets.push(socket) - 1;
    socket.on('error', () => this.drops.count('send_failed'));
    socket.on('message', (wire, { address: ip, port }) => {
      this.receive(wire, { gateway, transport: 'udp', socket: index, ip, port, cloaked: isCloaked(wire) });
    });
  }

  send(to: ClientAddress, packet: Buffer): void {
    const socket = this.#sockets[to.socket];
    // A forged source can have port 0, for which `send` throws.
    if (!socket || to.port === 0 || socket.getSendQueueCount() >= MAX_QUEUED_DATAGRAMS) {
      return this.drops.count('send_failed');
    }
    socket.send(to.cloaked ? cloak(packet) : packet, to.port, to.ip);
  }

  async close(): Promise<void> {
    await Promise.all(this.#sockets.splice(0).map((socket) => once(socket.close(), 'close')));
  }
}
