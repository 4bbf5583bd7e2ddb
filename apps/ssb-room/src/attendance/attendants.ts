// Who is in the room, on any replica. Each replica tells the others of its own attendants, and numbers the changes.
import { type BeforeApplicationShutdown, Injectable, type OnModuleInit } from '@nestjs/common';
import { KEY_BYTES } from '@waystation/crypto';
import { Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { fixedBytes, remainingItems, struct, uint, versioned } from '@waystation/engine/codec';
import { feedId, feedKey } from '@waystation/scuttlebutt';
import { ROLE, RoomDropCounter } from '../drops.js';

/** A frame between replicas. `changes` is the number of the sender's latest change, and the keys are attendants'. */
const ATTENDANTS_FRAME = versioned(
  1,
  struct({ kind: uint(1), changes: uint(6), keys: remainingItems(fixedBytes(KEY_BYTES)) }),
);
/** A replica that has missed a change sends `ask`, and is answered with `all`. An unknown kind counts as a heartbeat. */
const KIND = { heartbeat: 0, joined: 1, left: 2, ask: 3, all: 4 } as const;

const HEARTBEAT_INTERVAL_MS = 1000;
/** How long a replica may be absent from the roster. A store that restarts empty shows an empty roster for a moment. */
const MAX_MISSED_HEARTBEATS = 2;

/** What is known of one replica's attendants. */
interface ReplicaAttendants {
  readonly ids: Set<string>;
  changes: number;
  missedHeartbeats: number;
}

type AttendanceListener = (type: 'joined' | 'left', id: string) => void;

/** The ids in the room, and the replicas that they are connected to. */
@Injectable()
export class Attendants implements OnModuleInit, BeforeApplicationShutdown {
  /** The replicas that have each id, the latest last. */
  readonly #replicasById = new Map<string, ReplicaId[]>();
  readonly #own: ReplicaAttendants = { ids: new Set(), changes: 0, missedHeartbeats: 0 };
  readonly #others = new Map<ReplicaId, ReplicaAttendants>();
  #listener: AttendanceListener | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly drops: RoomDropCounter,
  ) {
    engine.bus.handle(TOPICS.roomAttendants, (message, from) => this.#receive(message, from));
    engine.roster.onChange((role) => {
      if (role === ROLE) this.#broadcast(KIND.heartbeat);
    });
  }

  onModuleInit(): void {
    this.#timer = setInterval(() => this.heartbeat(), HEARTBEAT_INTERVAL_MS).unref();
  }

  beforeApplicationShutdown(): void {
    clearInterval(this.#timer);
  }

  /** Sets the one listener. It is called when an id comes to its first replica, and when it leaves its last. */
  onChange(listener: AttendanceListener): void {
    this.#listener = listener;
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

  #receive(message: Buffer, from: ReplicaId): void {
    const frame = ATTENDANTS_FRAME.decode(message);
    if (!frame) return this.drops.count('bad_bus_frame');
    const { kind, changes } = frame;
    const ids = new Set(frame.keys.map((key) => feedId(key)));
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
      // After a gap the count stays behind, and the next heartbeat shows it.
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
    this.#replicasById.set(id, [...(replicas ?? []).filter((other) => other !== replica), replica]);
    if (!replicas) this.#listener?.('joined', id);
  }

  #remove(replica: ReplicaId, state: ReplicaAttendants, id: string): void {
    if (!state.ids.delete(id)) return;
    const replicas = (this.#replicasById.get(id) ?? []).filter((other) => other !== replica);
    if (replicas.length > 0) {
      this.#replicasById.set(id, replicas);
      return;
    }
    this.#replicasById.delete(id);
    this.#listener?.('left', id);
  }

  #broadcast(kind: number, ids: string[] = []): void {
    for (const replica of new Set([...this.engine.roster.members(ROLE), ...this.#others.keys()])) {
      if (replica !== this.engine.bus.self) this.#send(replica, kind, ids);
    }
  }

  #send(to: ReplicaId, kind: number, ids: Iterable<string> = []): void {
    const keys = [...ids].flatMap((id) => feedKey(id) ?? []);
    const frame = ATTENDANTS_FRAME.encode({ kind, changes: this.#own.changes, keys });
    this.engine.bus.send(to, TOPICS.roomAttendants, frame);
  }
}
