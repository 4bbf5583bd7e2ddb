import { once } from 'node:events';
import { type AddressInfo, type Server, type Socket, createServer } from 'node:net';
import type { ReplicaId } from '@waystation/engine';
import {
  CHUNK_ACK,
  ChunkReader,
  HANDSHAKE_TIMEOUT_MS,
  MAX_PACKET_BYTES,
  cloak,
  isCloaked,
  toChunks,
} from '@waystation/telehash';
import type { Address } from '@waystation/telehash-cluster';
import type { Drops } from './drops.js';
import type { Receiver, Transport } from './transport.js';

/** What a reader that has stopped may cost us, beyond the kernel's buffer. */
const MAX_UNSENT_BYTES = 256 * 1024;

export interface TcpLimits {
  readonly maxConnections: number;
  readonly idleMs: number;
}

interface Connection {
  readonly socket: Socket;
  readonly reader: ChunkReader;
  readonly openedAtMs: number;
  address: Address;
  heardAtMs: number;
  linked: boolean;
}

/** Chunked packets on connections that clients open. */
export class TcpTransport implements Transport {
  readonly #servers: Server[] = [];
  readonly #connections = new Map<number, Connection>();
  #lastId = 0;

  constructor(
    private readonly gateway: ReplicaId,
    private readonly receive: Receiver,
    private readonly drops: Drops,
    private readonly limits: TcpLimits,
  ) {}

  get connections(): number {
    return this.#connections.size;
  }

  async listen(host: string, port: number): Promise<AddressInfo> {
    const server = createServer({ noDelay: true }, (socket) => this.#accept(socket));
    await once(server.listen({ host, port, ipv6Only: true }), 'listening');
    // Such as running out of file descriptors.
    server.on('error', () => this.drops.count('connection_limit'));
    this.#servers.push(server);
    return server.address() as AddressInfo;
  }

  send(to: Address, packet: Buffer): void {
    const connection = this.#connections.get(to.socket);
    if (!connection) return this.drops.count('connection_gone');
    if (connection.socket.writableLength >= MAX_UNSENT_BYTES) return this.drops.count('slow_reader');
    writeSoon(connection.socket, toChunks(connection.address.cloaked ? cloak(packet) : packet));
  }

  linked({ socket }: Address): void {
    const connection = this.#connections.get(socket);
    if (connection) connection.linked = true;
  }

  /** Closes connections that never linked, or have gone silent. */
  sweep(nowMs: number): void {
    for (const { socket, linked, openedAtMs, heardAtMs } of this.#connections.values()) {
      const over = linked
        ? nowMs - heardAtMs >= this.limits.idleMs
        : nowMs - openedAtMs >= HANDSHAKE_TIMEOUT_MS;
      if (!over) continue;
      this.drops.count(linked ? 'idle_connection' : 'never_linked');
      socket.destroy();
    }
  }

  async close(): Promise<void> {
    const closed = this.#servers.splice(0).map((server) => once(server.close(), 'close'));
    for (const { socket } of this.#connections.values()) socket.destroy();
    await Promise.all(closed);
  }

  #accept(socket: Socket): void {
    const { remoteAddress: ip, remotePort: port } = socket;
    if (ip === undefined || port === undefined || this.connections >= this.limits.maxConnections) {
      this.drops.count(ip === undefined ? 'connection_gone' : 'connection_limit');
      socket.destroy();
      return;
    }
    const id = ++this.#lastId;
    const nowMs = Date.now();
    const connection: Connection = {
      socket,
      reader: new ChunkReader(MAX_PACKET_BYTES),
      address: { gateway: this.gateway, transport: 'tcp', socket: id, ip, port, cloaked: false },
      openedAtMs: nowMs,
      heardAtMs: nowMs,
      linked: false,
    };
    this.#connections.set(id, connection);
    socket.on('data', (bytes) => this.#read(connection, bytes));
    socket.on('close', () => this.#connections.delete(id));
    socket.on('error', ignoreReset);
  }

  #read(connection: Connection, bytes: Buffer): void {
    const { socket } = connection;
    const packets = connection.reader.read(bytes);
    if (!packets) {
      this.drops.count('too_large');
      socket.destroy();
      return;
    }
    connection.heardAtMs = Date.now();
    for (const wire of packets) {
      // Stock peers ignore cloaked packets on TCP, so only a client that cloaks gets them.
      if (isCloaked(wire) && !connection.address.cloaked)
        connection.address = { ...connection.address, cloaked: true };
      this.receive(wire, connection.address);
    }
    // The C peer sends nothing more until something comes back. An ack is never acked.
    if (socket.writableLength === 0 && (packets.length > 0 || bytes.some(Boolean)))
      writeSoon(socket, CHUNK_ACK);
  }
}

/** A broken connection is routine, and `close` follows. */
function ignoreReset(): void {
  return undefined;
}

/** Gathers the writes of one burst into one system call. */
function writeSoon(socket: Socket, bytes: Buffer): void {
  if (socket.writableCorked === 0) {
    socket.cork();
    process.nextTick(uncork, socket);
  }
  socket.write(bytes);
}

function uncork(socket: Socket): void {
  socket.uncork();
}
