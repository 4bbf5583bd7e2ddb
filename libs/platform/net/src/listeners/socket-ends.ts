import type { Socket } from 'node:net';

/** Names a connection to one port. A TLS socket has the same ends as the socket that it wraps. */
export function endsOf({ localAddress = '', remoteAddress = '', remotePort = 0 }: Socket): string {
  return `${localAddress} ${remoteAddress} ${remotePort}`;
}
