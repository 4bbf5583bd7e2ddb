import type { ReplicaId } from '@waystation/engine';
import { type Drain, FairPool, type Origin, addressGroup } from '@waystation/net';
import { cloak, isCloaked, monotonicMs } from '@waystation/telehash';
import type { ClientAddress } from '@waystation/telehash-cluster';
import type { GatewayDropCounter } from '../drops.js';
import type { Receiver, Transport } from './transport.js';

/** What a reader that has stopped may cost us, beyond the kernel's buffer. */
const MAX_UNSENT_BYTES = 256 * 1024;
/** One address may hold this share of all connections without having linked them. */
const UNLINKED_SHARE_PER_ADDRESS = 0.05;
const LEAST_UNLINKED_PER_ADDRESS = 64;

/** A connection that has missed two keepalives also makes room for its own address, or for an equal. */
const STALE_AFTER_MS = 60_000;

const MAX_BODY_BYTES = 128 * 1024 * 1024;
const STALE_BODY_MS = 10_000;

export interface IncomingBody {
  progressAtMs: number;
  abandon(): void;
}

export interface ConnectionLimits {
  readonly maxConnections: number;
  readonly linkDeadlineMs: number;
  readonly idleMs: number;
}

/** The framing of one connection. Whoever makes it calls `Connections.closed` when it ends. */
export interface Framing {
  readonly unsentBytes: number;
  write(wire: Buffer): void;
  destroy(): void;
}

export interface ClientConnection {
  readonly framing: Framing;
  readonly openedAtMs: number;
  address: ClientAddress;
  heardAtMs: number;
  linked: boolean;
}

/** Every connection that a client has opened, whatever its framing, under one set of limits. */
export class ClientConnections implements Transport {
  readonly pool: FairPool<ClientConnection>;
  /** The memory of socket.io bodies that are on their way in. */
  readonly bodyBytes = new FairPool<IncomingBody>({
    limit: MAX_BODY_BYTES,
    staleAfterMs: STALE_BODY_MS,
    idleMs: ({ progressAtMs }) => performance.now() - progressAtMs,
    evict: (body) => body.abandon(),
  });
  readonly #open = new Map<number, ClientConnection>();
  readonly #unlinkedBy = new Map<string, number>();
  #lastId = 0;
  #closing = false;

  constructor(
    private readonly gateway: ReplicaId,
    private readonly forward: Receiver,
    readonly drops: GatewayDropCounter,
    readonly limits: ConnectionLimits,
  ) {
    this.pool = new FairPool({
      limit: limits.maxConnections,
      staleAfterMs: STALE_AFTER_MS,
      idleMs: ({ heardAtMs }) => monotonicMs() - heardAtMs,
      evict: (connection) => {
        drops.count('connection_limit');
        this.closed(connection);
        connection.framing.destroy();
      },
    });
  }

  get size(): number {
    return this.#open.size;
  }

  /** Gives nothing, and counts a drop, if the connection is one too many. */
  open(
    transport: ClientAddress['transport'],
    origin: Origin,
    framing: Framing,
  ): ClientConnection | undefined {
    const { remoteAddress, remotePort: port } = origin;
    const ip = remoteAddress?.replace(/^::ffff:(?=\d+\.)/, '');
    if (this.#closing || ip === undefined || port === undefined) {
      this.drops.count('connection_gone');
      return undefined;
    }
    const { maxConnections } = this.limits;
    const maxUnlinked = Math.max(LEAST_UNLINKED_PER_ADDRESS, maxConnections * UNLINKED_SHARE_PER_ADDRESS);
    const address = { gateway: this.gateway, transport, socket: ++this.#lastId, ip, port, cloaked: false };
    const nowMs = monotonicMs();
    const connection = { framing, address, openedAtMs: nowMs, heardAtMs: nowMs, linked: false };
    const group = addressGroup(ip);
    if ((this.#unlinkedBy.get(group) ?? 0) >= maxUnlinked || !this.pool.take(connection, group)) {
      this.drops.count('connection_limit');
      return undefined;
    }
    this.#open.set(address.socket, connection);
    this.#countUnlinked(connection, 1);
    return connection;
  }

  receive(connection: ClientConnection, wire: Buffer): void {
    connection.heardAtMs = monotonicMs();
    // Stock peers ignore cloaked packets on a connection, so only a client that cloaks gets them.
    if (!connection.address.cloaked && isCloaked(wire)) {
      connection.address = { ...connection.address, cloaked: true };
    }
    this.forward(wire, connection.address);
  }

  closed(connection: ClientConnection): void {
    this.pool.release(connection);
    if (this.#open.delete(connection.address.socket) && !connection.linked) {
      this.#countUnlinked(connection, -1);
    }
  }

  send(to: ClientAddress, packet: Buffer): void {
    const connection = this.#open.get(to.socket);
    if (!connection) return this.drops.count('connection_gone');
    if (connection.framing.unsentBytes >= MAX_UNSENT_BYTES) return this.drops.count('slow_reader');
    connection.framing.write(connection.address.cloaked ? cloak(packet) : packet);
  }

  /** For what a framing must answer by itself, such as a ping. A client that asks and never reads is closed. */
  keepsUp({ framing }: ClientConnection): boolean {
    if (framing.unsentBytes < 2 * MAX_UNSENT_BYTES) return true;
    this.drops.count('slow_reader');
    framing.destroy();
    return false;
  }

  linked({ socket }: ClientAddress): void {
    const connection = this.#open.get(socket);
    if (!connection || connection.linked) return;
    connection.linked = true;
    this.#countUnlinked(connection, -1);
  }

  /** Closes connections that never linked, or have gone silent. */
  sweep(nowMs: number): void {
    const { idleMs, linkDeadlineMs } = this.limits;
    for (const { framing, linked, openedAtMs, heardAtMs } of this.#open.values()) {
      if (linked ? nowMs - heardAtMs < idleMs : nowMs - openedAtMs < linkDeadlineMs) continue;
      this.drops.count(linked ? 'idle_connection' : 'never_linked');
      framing.destroy();
    }
  }

  closeAll(drain: Drain): Promise<void> {
    this.#closing = true;
    return drain.spread(this.#open.values(), ({ framing }) => framing.destroy());
  }

  #countUnlinked({ address }: ClientConnection, change: 1 | -1): void {
    const group = addressGroup(address.ip);
    const count = (this.#unlinkedBy.get(group) ?? 0) + change;
    if (count === 0) this.#unlinkedBy.delete(group);
    else this.#unlinkedBy.set(group, count);
  }
}

/** A broken connection is routine, and `close` follows. */
export function ignoreError(): void {
  return undefined;
}
