// Who is in the room, on any replica. Each replica tells the others of its own attendants, and numbers the changes.
// A frame is: version (1) | kind (1) | number of the sender's latest change (6) | public keys (32 each)
import { type Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { feedId, feedKey } from '@waystation/scuttlebutt';
import { ROLE, type RoomDropCounter } from '../drops.js';

const FRAME_VERSION = 1;
const HEADER_BYTES = 8;
const KEY_BYTES = 32;
const KIND = { heartbeat: 0, joined: 1, left: 2, ask: 3, all: 4 } as const;

export const HEARTBEAT_INTERVAL_MS = 1000;
/** A store that comes back empty shows an empty roster for a moment, which must not empty the room. */
const MAX_MISSED_HEARTBEATS = 2;

interface ReplicaAttendants {
  readonly ids: Set<string>;
  changes: number;
  missedHeartbeats: number;
}

export class Attendants {
  /** The replicas that have each id, the latest last. */
  readonly #replicasById = new Map<string, ReplicaId[]>();
  readonly #own: ReplicaAttendants = { ids: new Set(), changes: 0, missedHeartbeats: 0 };
  readonly #others = new Map<ReplicaId, ReplicaAttendants>();

  /** `changed` hears when an id comes to its first replica, and when it has gone from its last. */
  constructor(
    private readonly engine: Pick<Engine, 'bus' | 'roster'>,
    private readonly drops: RoomDropCounter,
    private readonly changed: (type: 'joined' | 'left', id: string) => void,
  ) {
    engine.bus.handle(TOPICS.roomAttendants, (frame, from) => this.#receive(frame, from));
    engine.roster.onChange((role) => role === ROLE && this.#broadcast(KIND.heartbeat));
  }

  get count(): number {
    return this.#replicasById.size;
  }

  get ids(): string[] {
    return [...this.#replicasById.keys()];
  }

  /** The replica of the id's latest connection, which is the likeliest to be alive. */
  replicaOf(id: string): ReplicaId | undefined {
    return this.#replicasById.get(id)?.at(-1);
  }

  join(id: string): void {
    this.#add(this.engine.bus.self, this.#own, id);
    this.#own.changes++;
    this.#broadcast(KIND.joined, [id]);
  }

  leave(id: string): void {
    this.#remove(this.engine.bus.self, this.#own, id);
    this.#own.changes++;
    this.#broadcast(KIND.left, [id]);
  }

  /** Lets the others see if they missed a change, and forgets replicas that are gone. */
  heartbeat(): void {
    const members = this.engine.roster.members(ROLE);
    for (const [replica, state] of this.#others) {
      state.missedHeartbeats = members.includes(replica) ? 0 : state.missedHeartbeats + 1;
      if (state.missedHeartbeats <= MAX_MISSED_HEARTBEATS) continue;
      this.#others.delete(replica);
      for (const id of state.ids) this.#remove(replica, state, id);
    }
    this.#broadcast(KIND.heartbeat);
  }

  #receive(frame: Buffer, from: ReplicaId): void {
    if (frame[0] !== FRAME_VERSION || frame.length % KEY_BYTES !== HEADER_BYTES) {
      return this.drops.count('bad_bus_frame');
    }
    const kind = frame[1];
    const changes = frame.readUIntBE(2, 6);
    const ids = new Set<string>();
    for (let at = HEADER_BYTES; at < frame.length; at += KEY_BYTES) {
      ids.add(feedId(frame.subarray(at, at + KEY_BYTES)));
    }
    const state = this.#others.get(from) ?? this.#addReplica(from);
    state.missedHeartbeats = 0;

    if (kind === KIND.ask) return this.#send(from, KIND.all, this.#own.ids);
    if (kind === KIND.all) {
      for (const id of state.ids) if (!ids.has(id)) this.#remove(from, state, id);
      for (const id of ids) if (!state.ids.has(id)) this.#add(from, state, id);
      state.changes = changes;
    } else if (kind === KIND.joined || kind === KIND.left) {
      for (const id of ids) {
        if (kind === KIND.joined) this.#add(from, state, id);
        else this.#remove(from, state, id);
      }
      // After a gap the count stays behind, and the next beat shows it.
      if (changes === state.changes + 1) state.changes = changes;
    } else if (changes !== state.changes) this.#send(from, KIND.ask);
  }

  #addReplica(replica: ReplicaId): ReplicaAttendants {
    const state = { ids: new Set<string>(), changes: 0, missedHeartbeats: 0 };
    this.#others.set(replica, state);
    this.#send(replica, KIND.heartbeat);
    return state;
  }

  #add(replica: ReplicaId, state: ReplicaAttendants, id: string): void {
    const replicas = this.#replicasById.get(id);
    state.ids.add(id);
    this.#replicasById.set(id, [...(replicas ?? []).filter((replica) => replica !== replica), replica]);
    if (!replicas) this.changed('joined', id);
  }

  #remove(replica: ReplicaId, state: ReplicaAttendants, id: string): void {
    if (!state.ids.delete(id)) return;
    const replicas = (this.#replicasById.get(id) ?? []).filter((replica) => replica !== replica);
    if (replicas.length > 0) return void this.#replicasById.set(id, replicas);
    this.#replicasById.delete(id);
    this.changed('left', id);
  }

  #broadcast(kind: number, ids: string[] = []): void {
    for (const replica of new Set([...this.engine.roster.members(ROLE), ...this.#others.keys()])) {
      if (replica !== this.engine.bus.self) this.#send(replica, kind, ids);
    }
  }

  #send(to: ReplicaId, kind: number, ids: Iterable<string> = []): void {
    const header = Buffer.of(FRAME_VERSION, kind, 0, 0, 0, 0, 0, 0);
    header.writeUIntBE(this.#own.changes, 2, 6);
    this.engine.bus.send(
      to,
      TOPICS.roomAttendants,
      Buffer.concat([header, ...[...ids].flatMap((id) => feedKey(id) ?? [])]),
    );
  }
}
