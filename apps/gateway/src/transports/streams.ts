// TCP and TLS, which carry packets in chunks.
import { once } from 'node:events';
import { type AddressInfo, type Server, type Socket, createServer } from 'node:net';
import { type SecureContextOptions, createServer as createTlsServer } from 'node:tls';
import { CHUNK_ACK, ChunkReader, MAX_PACKET_BYTES, toChunks } from '@waystation/telehash';
import { type Connection, type Connections, type Framing, ignoreError } from './connections.js';

export class StreamListeners {
  readonly #servers: Server[] = [];

  constructor(private readonly connections: Connections) {}

  listenTcp(host: string, port: number): Promise<AddressInfo> {
    return this.#listen(
      createServer({ noDelay: true }, (socket) => this.#accept('tcp', socket)),
      host,
      port,
    );
  }

  listenTls(host: string, port: number, certificate: SecureContextOptions): Promise<AddressInfo> {
    const options = {
      ...certificate,
      noDelay: true,
      handshakeTimeout: this.connections.limits.linkDeadlineMs,
    };
    const server = createTlsServer(options, (socket) => this.#accept('tls', socket));
    server.on('tlsClientError', (_error, socket) => {
      this.connections.drops.count('tls_failed');
      socket.destroy();
    });
    return this.#listen(server, host, port);
  }

  /** Stops accepting. The connections that are open stay so. */
  close(): void {
    for (const server of this.#servers.splice(0)) server.close();
  }

  async #listen(server: Server, host: string, port: number): Promise<AddressInfo> {
    const { drops, limits } = this.connections;
    // This also bounds the TLS handshakes under way, which are not connections yet.
    server.maxConnections = limits.maxConnections;
    await once(server.listen({ host, port, ipv6Only: true, backlog: 4096 }), 'listening');
    // An error now is one such as running out of file descriptors.
    for (const event of ['error', 'drop']) server.on(event, () => drops.count('connection_limit'));
    this.#servers.push(server);
    return server.address() as AddressInfo;
  }

  #accept(transport: 'tcp' | 'tls', socket: Socket): void {
    socket.on('error', ignoreError);
    const stream = new ChunkedStream(socket);
    const connection = this.connections.open(transport, socket, stream);
    if (!connection) return stream.destroy();
    socket.on('data', (bytes) => this.#read(connection, stream, bytes));
    socket.on('close', () => this.connections.closed(connection));
  }

  #read(connection: Connection, stream: ChunkedStream, bytes: Buffer): void {
    const packets = stream.reader.read(bytes);
    if (!packets) {
      this.connections.drops.count('too_large');
      return stream.destroy();
    }
    connection.heardAtMs = Date.now();
    for (const wire of packets) this.connections.receive(connection, wire);
    // The C peer sends nothing more until something comes back. An ack is never acked.
    if (stream.unsentBytes === 0 && (packets.length > 0 || bytes.some(Boolean))) stream.writeSoon(CHUNK_ACK);
  }
}

class ChunkedStream implements Framing {
  readonly reader = new ChunkReader(MAX_PACKET_BYTES);

  constructor(private readonly socket: Socket) {}

  get unsentBytes(): number {
    return this.socket.writableLength;
  }

  write(wire: Buffer): void {
    this.writeSoon(toChunks(wire));
  }

  /** Gathers the writes of one burst into one system call. */
  writeSoon(bytes: Buffer): void {
    if (this.socket.writableCorked === 0) {
      this.socket.cork();
      process.nextTick(uncork, this.socket);
    }
    this.socket.write(bytes);
  }

  destroy(): void {
    this.socket.destroy();
  }
}

function uncork(socket: Socket): void {
  socket.uncork();
}
