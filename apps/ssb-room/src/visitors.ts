import type { Engine } from '@waystation/engine';
import { type Peer, RpcError, type RpcStream } from '@waystation/scuttlebutt';
import { Attendants } from './attendants.js';
import type { Community } from './community/index.js';
import type { Drops } from './drops.js';
import { type ListKind, Lists } from './lists.js';

/** Each one multiplies what the room sends. A client needs one. */
const MAX_LISTS_PER_CONNECTION = 4;

/** One connection to this replica. */
export interface Visit {
  readonly peer: Peer;
  readonly lists: Map<RpcStream, ListKind>;
  mayAttend: boolean;
  announced: boolean;
  tunnels: number;
}

const attends = ({ mayAttend, announced }: Visit): boolean => mayAttend && announced;

/** This replica's connections, and which of them attend. An id may have several. */
export class Visitors {
  readonly attendants: Attendants;
  readonly #lists: Lists;
  readonly #byId = new Map<string, Visit[]>();

  constructor(
    engine: Pick<Engine, 'bus' | 'roster'>,
    private readonly community: Community,
    private readonly drops: Drops,
  ) {
    this.attendants = new Attendants(engine, drops, (type, id) => this.#lists.tell(type, id));
    this.#lists = new Lists(this.attendants);
    community.onChange((ids) => {
      for (const id of ids ?? [...this.#byId.keys()]) for (const visit of this.#of(id)) this.#review(visit);
    });
  }

  add(peer: Peer): void {
    const { id } = peer;
    const visit: Visit = {
      peer,
      lists: new Map(),
      mayAttend: this.community.mayAttend(id),
      announced: false,
      tunnels: 0,
    };
    this.#byId.set(id, [...this.#of(id), visit]);
    peer.onClose(() => {
      this.#update(visit, { announced: false });
      const others = this.#of(id).filter((other) => other !== visit);
      if (others.length > 0) this.#byId.set(id, others);
      else this.#byId.delete(id);
    });
  }

  visitOf(peer: Peer): Visit {
    const visit = this.#of(peer.id).find((one) => one.peer === peer);
    if (!visit) throw new RpcError('The connection closed.');
    return visit;
  }

  latest(id: string): Visit | undefined {
    return this.#of(id).at(-1);
  }

  latestAttending(id: string): Visit | undefined {
    return this.#of(id).findLast(attends);
  }

  /** Gives whether the peer now attends. */
  announce(peer: Peer, announced: boolean): boolean {
    const visit = this.visitOf(peer);
    this.#update(visit, { announced });
    return attends(visit);
  }

  /** Asking for a list is how clients join the room. */
  subscribe(peer: Peer, kind: ListKind, stream: RpcStream): void {
    const visit = this.visitOf(peer);
    if (visit.lists.size >= MAX_LISTS_PER_CONNECTION) {
      this.drops.count('too_many_lists');
      throw new RpcError(`A connection may follow at most ${MAX_LISTS_PER_CONNECTION} lists.`);
    }
    this.#update(visit, { announced: true });
    visit.lists.set(stream, kind);
    this.#lists.show(kind, stream, visit.mayAttend);
    stream.listen({
      end: () => {
        visit.lists.delete(stream);
        this.#lists.remove(stream);
      },
    });
  }

  #of(id: string): readonly Visit[] {
    return this.#byId.get(id) ?? [];
  }

  #update(visit: Visit, change: Partial<Pick<Visit, 'mayAttend' | 'announced'>>): void {
    const attended = attends(visit);
    if (attends(Object.assign(visit, change)) === attended) return;
    if (!attended) this.attendants.join(visit.peer.id);
    else if (!this.latestAttending(visit.peer.id)) this.attendants.leave(visit.peer.id);
  }

  /** Someone who loses a right loses the connection, and with it the tunnels that the right gave. */
  #review(visit: Visit): void {
    const { peer } = visit;
    const mayAttend = this.community.mayAttend(peer.id);
    if (!this.community.mayConnect(peer.id) || (visit.mayAttend && !mayAttend)) {
      this.drops.count('expelled');
      peer.close();
    } else if (mayAttend && !visit.mayAttend) {
      this.#update(visit, { mayAttend });
      for (const [stream, kind] of visit.lists) this.#lists.show(kind, stream, true);
    }
  }
}
