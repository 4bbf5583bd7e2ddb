// Discovery on a local network: each peer broadcasts its multiserver address over UDP, once a second.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { type SsbAddress, formatAddress, parseAddresses } from './address.js';

const MAX_PACKET_BYTES = 1024;
const DEFAULT_PORT = 8008;
const DEFAULT_INTERVAL_MS = 1000;

export interface LanOptions {
  /** Our own address. Without one, we only listen. */
  readonly announce?: SsbAddress;
  /** Called for each announcement of another peer. Anyone can send one: only a handshake proves its key. */
  readonly found?: (address: SsbAddress) => void;
  /** Where to listen. Default: every interface, port 8008. */
  readonly host?: string;
  readonly port?: number;
  /** Where to announce. Default: 255.255.255.255, on the same port. */
  readonly to?: { readonly host: string; readonly port: number };
  readonly intervalMs?: number;
}

export interface SsbLanDiscovery {
  readonly port: number;
  close(): void;
}

export async function discoverOnLan(options: LanOptions): Promise<SsbLanDiscovery> {
  const { announce, found, host = '0.0.0.0', intervalMs = DEFAULT_INTERVAL_MS } = options;
  const socket = createSocket({ type: 'udp4', reuseAddr: true });
  try {
    await once(socket.bind(options.port ?? DEFAULT_PORT, host), 'listening');
  } catch (error) {
    socket.close();
    throw error;
  }
  const { port } = socket.address();
  const { to = { host: '255.255.255.255', port } } = options;
  socket.setBroadcast(true);
  // A network that is down now may be up for the next announcement.
  socket.on('error', () => undefined);
  socket.on('message', (packet) => {
    const [address] = packet.length <= MAX_PACKET_BYTES ? parseAddresses(packet.toString()) : [];
    if (address && !announce?.publicKey.equals(address.publicKey)) found?.(address);
  });
  const timer =
    announce && setInterval(() => socket.send(formatAddress(announce), to.port, to.host), intervalMs);
  return {
    port,
    close() {
      clearInterval(timer);
      socket.close();
    },
  };
}
