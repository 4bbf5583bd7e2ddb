import { Injectable } from '@nestjs/common';
import { RpcError, type RpcStream, type SsbPeer } from '@waystation/scuttlebutt';
import { Community } from '../community/community.js';
import { RoomDropCounter } from '../drops.js';
import { AttendantLists, type ListKind } from './attendant-lists.js';
import { Attendants } from './attendants.js';

/** The most lists that a connection may follow. Each multiplies what the room sends. A client needs one. */
const MAX_LISTS_PER_CONNECTION = 4;

/** One connection to this replica. */
export interface RoomConnection {
  readonly peer: SsbPeer;
  readonly lists: Map<RpcStream, ListKind>;
  mayAttend: boolean;
  /** Whether the client has asked to attend. */
  announced: boolean;
  tunnels: number;
}

const attends = ({ mayAttend, announced }: RoomConnection): boolean => mayAttend && announced;

/** This replica's connections, and which of them attend. An id may have several. */
@Injectable()
export class RoomConnections {
  readonly #byId = new Map<string, RoomConnection[]>();

  constructor(
    private readonly attendants: Attendants,
    private readonly lists: AttendantLists,
    private readonly community: Community,
    private readonly drops: RoomDropCounter,
  ) {
    community.onChange((ids) => {
      for (const id of ids ?? [...this.#byId.keys()]) {
        for (const connection of this.#of(id)) this.#recheckAccess(connection);
      }
    });
  }

  add(peer: SsbPeer): void {
    const { id } = peer;
    const connection: RoomConnection = {
      peer,
      lists: new Map(),
      mayAttend: this.community.mayAttend(id),
      announced: false,
      tunnels: 0,
    };
    this.#byId.set(id, [...this.#of(id), connection]);
    peer.onClose(() => {
      this.#update(connection, { announced: false });
      const others = this.#of(id).filter((other) => other !== connection);
      if (others.length > 0) this.#byId.set(id, others);
      else this.#byId.delete(id);
    });
  }

  connectionOf(peer: SsbPeer): RoomConnection {
    const connection = this.#of(peer.id).find((one) => one.peer === peer);
    if (!connection) throw new RpcError('The connection closed.');
    return connection;
  }

  latest(id: string): RoomConnection | undefined {
    return this.#of(id).at(-1);
  }

  latestAttending(id: string): RoomConnection | undefined {
    return this.#of(id).findLast(attends);
  }

  /** Gives whether the peer now attends. */
  announce(peer: SsbPeer, announced: boolean): boolean {
    const connection = this.connectionOf(peer);
    this.#update(connection, { announced });
    return attends(connection);
  }

  /** Asking for a list is how clients join the room. */
  subscribe(peer: SsbPeer, kind: ListKind, stream: RpcStream): void {
    const connection = this.connectionOf(peer);
    if (connection.lists.size >= MAX_LISTS_PER_CONNECTION) {
      this.drops.count('too_many_lists');
      throw new RpcError(`A connection may follow at most ${MAX_LISTS_PER_CONNECTION} lists.`);
    }
    this.#update(connection, { announced: true });
    connection.lists.set(stream, kind);
    this.lists.show(kind, stream, connection.mayAttend);
    stream.listen({
      end: () => {
        connection.lists.delete(stream);
        this.lists.remove(stream);
      },
    });
  }

  #of(id: string): readonly RoomConnection[] {
    return this.#byId.get(id) ?? [];
  }

  #update(
    connection: RoomConnection,
    change: Partial<Pick<RoomConnection, 'mayAttend' | 'announced'>>,
  ): void {
    const attended = attends(connection);
    Object.assign(connection, change);
    if (attends(connection) === attended) return;
    if (!attended) this.attendants.join(connection.peer.id);
    else if (!this.latestAttending(connection.peer.id)) this.attendants.leave(connection.peer.id);
  }

  /** Applies a change of rights. Someone who loses a right loses the connection, and with it the tunnels that the right gave. */
  #recheckAccess(connection: RoomConnection): void {
    const { peer } = connection;
    const mayAttend = this.community.mayAttend(peer.id);
    if (!this.community.mayConnect(peer.id) || (connection.mayAttend && !mayAttend)) {
      this.drops.count('expelled');
      peer.close();
    } else if (mayAttend && !connection.mayAttend) {
      this.#update(connection, { mayAttend });
      for (const [stream, kind] of connection.lists) this.lists.show(kind, stream, true);
    }
  }
}
