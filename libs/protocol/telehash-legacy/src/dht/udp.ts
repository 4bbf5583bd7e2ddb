import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import type { DhtAddress } from './address.js';
import type { DhtIo, DhtNode } from './node.js';

const TICK_MS = 100;

export interface UdpOptions {
  /** Default 0.0.0.0. `::` serves both families. */
  host?: string;
  /** Default: any free port. */
  port?: number;
  drop?: DhtIo['drop'];
  /** Told the size of every datagram. */
  traffic?: (direction: 'in' | 'out', bytes: number) => void;
}

export interface UdpBinding<N> {
  node: N;
  address: DhtAddress;
  close(): Promise<void>;
}

/** Runs the node that `create` makes on a UDP socket and the real clock. */
export async function bindUdp<N extends DhtNode>(
  create: (io: DhtIo, bound: DhtAddress) => N,
  { host = '0.0.0.0', port = 0, drop, traffic }: UdpOptions = {},
): Promise<UdpBinding<N>> {
  const ipv6 = host.includes(':');
  const socket = createSocket(ipv6 ? 'udp6' : 'udp4');
  let closed: Promise<void> | undefined;
  const send: DhtIo['send'] = (bytes, to) => {
    if (closed) return;
    traffic?.('out', bytes.length);
    socket.send(bytes, to.port, ipv6 && !to.ip.includes(':') ? `::ffff:${to.ip}` : to.ip, (error) => {
      if (error) drop?.('send_failed');
    });
  };

  try {
    await once(socket.bind(port, host), 'listening');
    const address = { ip: socket.address().address, port: socket.address().port };
    const node = create({ send, drop }, address);
    const tick = () => node.tick(Math.floor(performance.timeOrigin + performance.now()));
    tick();
    const timer = setInterval(tick, TICK_MS);
    socket.on('error', () => drop?.('send_failed'));
    socket.on('message', (bytes, from) => {
      traffic?.('in', bytes.length);
      // A forged datagram can come from port 0, and answering that throws.
      if (from.port === 0) return drop?.('malformed');
      node.receive(bytes, { ip: from.address.replace(/^::ffff:(?=\d+\.)/, ''), port: from.port });
    });
    const close = () => {
      clearInterval(timer);
      closed ??= new Promise<void>((resolve) => socket.close(resolve));
      return closed;
    };
    return { node, address, close };
  } catch (error) {
    socket.close();
    throw error;
  }
}
