import { once } from 'node:events';
import { type AddressInfo, type Server, type Socket, createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import type { Origin, TrustedProxies } from '../proxies/trusted-proxies.js';
import type { ReloadingCertificate } from '../tls/reloading-certificate.js';
import { ACCEPT_BACKLOG } from './listen-on-each.js';

type Accept = (socket: Socket, origin: Origin) => void;

export interface TcpService {
  /** Whoever takes the socket must close it. Its errors need no listener. */
  readonly accept: Accept;
  /** For each host. It also bounds the headers and handshakes under way. */
  readonly maxConnections: number;
  readonly handshakeLimitMs: number;
  readonly refused: (reason: 'connection_limit' | 'bad_proxy_header' | 'tls_failed') => void;
}

/** A public TCP port. It deals with the PROXY header, and with TLS if it is given a certificate. */
export class TcpListener {
  readonly #servers: Server[] = [];

  constructor(
    private readonly proxies: TrustedProxies,
    private readonly service: TcpService,
    private readonly certificate?: ReloadingCertificate,
  ) {}

  async listen(host: string, port: number): Promise<AddressInfo> {
    const { maxConnections, refused } = this.service;
    const accept = this.certificate ? this.#secured(this.certificate) : this.service.accept;
    const server = createServer({ noDelay: true }, (socket) => {
      this.proxies.admit(
        socket.on('error', ignoreError),
        (origin) => accept(socket, origin),
        () => refused('bad_proxy_header'),
      );
    });
    server.maxConnections = maxConnections;
    await once(server.listen({ host, port, ipv6Only: true, backlog: ACCEPT_BACKLOG }), 'listening');
    // An error now is one such as running out of file descriptors.
    for (const event of ['error', 'drop']) server.on(event, () => refused('connection_limit'));
    this.#servers.push(server);
    return server.address() as AddressInfo;
  }

  /** Stops accepting. The connections that are open stay so. */
  close(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }

  #secured(certificate: ReloadingCertificate): Accept {
    const { accept, refused, handshakeLimitMs } = this.service;
    // A TLS socket does not show the socket that it wraps, but it has the same ends.
    const origins = new Map<string, Origin>();
    const server = createTlsServer({ ...certificate.pair, handshakeTimeout: handshakeLimitMs }, (socket) =>
      accept(socket.on('error', ignoreError), origins.get(endsOf(socket)) ?? socket),
    );
    certificate.keepCurrent(server).on('tlsClientError', (_error, socket) => {
      refused('tls_failed');
      socket.destroy();
    });
    return (socket, origin) => {
      const ends = endsOf(socket);
      origins.set(ends, origin);
      socket.once('close', () => origins.get(ends) === origin && origins.delete(ends));
      server.emit('connection', socket);
    };
  }
}

function endsOf({ localAddress, remoteAddress, remotePort }: Socket): string {
  return [localAddress, remoteAddress, remotePort].join(' ');
}

/** A broken connection is routine, and `close` follows. */
function ignoreError(): void {
  return undefined;
}
