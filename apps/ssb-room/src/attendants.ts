// Who is in the room, on any replica. Each replica tells the others of its own attendants, and numbers the changes.
// A frame is: version (1) | kind (1) | number of the sender's latest change (6) | public keys (32 each)
import { type Engine, type ReplicaId, TOPICS } from '@waystation/engine';
import { feedId, feedKey } from '@waystation/scuttlebutt';
import { type Drops, ROLE } from './drops.js';

const FRAME_VERSION = 1;
const HEADER_BYTES = 8;
const KEY_BYTES = 32;
const KIND = { beat: 0, joined: 1, left: 2, ask: 3, all: 4 } as const;

export const BEAT_INTERVAL_MS = 1000;
/** A store that comes back empty shows an empty roster for a moment, which must not empty the room. */
const MAX_MISSED_BEATS = 2;

interface Share {
  readonly ids: Set<string>;
  changes: number;
  missedBeats: number;
}

export class Attendants {
  /** The replicas that have each id, the latest last. */
  readonly #places = new Map<string, ReplicaId[]>();
  readonly #own: Share = { ids: new Set(), changes: 0, missedBeats: 0 };
  readonly #others = new Map<ReplicaId, Share>();

  /** `changed` hears when an id comes to its first replica, and when it has gone from its last. */
  constructor(
    private readonly engine: Pick<Engine, 'bus' | 'roster'>,
    private readonly drops: Drops,
    private readonly changed: (type: 'joined' | 'left', id: string) => void,
  ) {
    engine.bus.handle(TOPICS.roomAttendants, (frame, from) => this.#receive(frame, from));
    engine.roster.onChange((role) => role === ROLE && this.#broadcast(KIND.beat));
  }

  get count(): number {
    return this.#places.size;
  }

  get ids(): string[] {
    return [...this.#places.keys()];
  }

  /** The replica of the id's latest connection, which is the likeliest to be alive. */
  placeOf(id: string): ReplicaId | undefined {
    return this.#places.get(id)?.at(-1);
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
  beat(): void {
    const members = this.engine.roster.members(ROLE);
    for (const [replica, share] of this.#others) {
      share.missedBeats = members.includes(replica) ? 0 : share.missedBeats + 1;
      if (share.missedBeats <= MAX_MISSED_BEATS) continue;
      this.#others.delete(replica);
      for (const id of share.ids) this.#remove(replica, share, id);
    }
    this.#broadcast(KIND.beat);
  }

  #receive(frame: Buffer, from: ReplicaId): void {
    if (frame[0] !== FRAME_VERSION || frame.length % KEY_BYTES !== HEADER_BYTES) {
      return this.drops.count('bad_bus_frame');
    }
    const [kind, changes] = [frame[1], frame.readUIntBE(2, 6)];
    const ids = new Set<string>();
    for (let at = HEADER_BYTES; at < frame.length; at += KEY_BYTES) {
      ids.add(feedId(frame.subarray(at, at + KEY_BYTES)));
    }
    const share = this.#others.get(from) ?? this.#meet(from);
    share.missedBeats = 0;

    if (kind === KIND.ask) return this.#send(from, KIND.all, this.#own.ids);
    if (kind === KIND.all) {
      for (const id of share.ids) if (!ids.has(id)) this.#remove(from, share, id);
      for (const id of ids) if (!share.ids.has(id)) this.#add(from, share, id);
      share.changes = changes;
    } else if (kind === KIND.joined || kind === KIND.left) {
      for (const id of ids) {
        if (kind === KIND.joined) this.#add(from, share, id);
        else this.#remove(from, share, id);
      }
      // After a gap the count stays behind, and the next beat shows it.
      if (changes === share.changes + 1) share.changes = changes;
    } else if (changes !== share.changes) this.#send(from, KIND.ask);
  }

  #meet(replica: ReplicaId): Share {
    const share = { ids: new Set<string>(), changes: 0, missedBeats: 0 };
    this.#others.set(replica, share);
    this.#send(replica, KIND.beat);
    return share;
  }

  #add(replica: ReplicaId, share: Share, id: string): void {
    const places = this.#places.get(id);
    share.ids.add(id);
    this.#places.set(id, [...(places ?? []).filter((place) => place !== replica), replica]);
    if (!places) this.changed('joined', id);
  }

  #remove(replica: ReplicaId, share: Share, id: string): void {
    if (!share.ids.delete(id)) return;
    const places = (this.#places.get(id) ?? []).filter((place) => place !== replica);
    if (places.length > 0) return void this.#places.set(id, places);
    this.#places.delete(id);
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
