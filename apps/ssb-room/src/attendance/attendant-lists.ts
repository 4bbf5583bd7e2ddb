import { Injectable } from '@nestjs/common';
import { RawJson, type RpcStream } from '@waystation/scuttlebutt';
import { Attendants } from './attendants.js';

/** `attendants` is from Rooms 2, and sends changes. `endpoints` is from Rooms 1, and sends the whole list each time. */
export type ListKind = 'attendants' | 'endpoints';

const MIN_DELAY_MS = 20;
const MAX_DELAY_MS = 30_000;
/** The pace of whole lists. They cost attendants times readers, so a large room sends them less often. */
const IDS_PER_MS = 500;

const json = (value: unknown): RawJson => new RawJson(Buffer.from(JSON.stringify(value)));

/** The streams that are told who is in the room. */
@Injectable()
export class AttendantLists {
  readonly #readers = { attendants: new Set<RpcStream>(), endpoints: new Set<RpcStream>() };
  /** Readers of whole lists that lack the latest. */
  readonly #outdated = new Set<RpcStream>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly attendants: Attendants) {
    attendants.onChange((type, id) => this.#announce(type, id));
  }

  /** Starts a stream afresh. One that may not see the room is shown an empty one, since clients hang up on an error. */
  show(kind: ListKind, stream: RpcStream, maySee: boolean): void {
    this.remove(stream);
    if (maySee) this.#readers[kind].add(stream);
    const ids = maySee ? this.attendants.ids : [];
    stream.write(kind === 'attendants' ? { type: 'state', ids } : ids);
  }

  remove(stream: RpcStream): void {
    for (const streams of [this.#readers.attendants, this.#readers.endpoints, this.#outdated]) {
      streams.delete(stream);
    }
  }

  #announce(type: 'joined' | 'left', id: string): void {
    const event = json({ type, id });
    for (const stream of this.#readers.attendants) stream.write(event);
    for (const stream of this.#readers.endpoints) this.#outdated.add(stream);
    this.#sendListsSoon();
  }

  #sendListsSoon(): void {
    if (this.#timer || this.#outdated.size === 0) return;
    const delayMs = Math.min(
      MIN_DELAY_MS + (this.attendants.count * this.#outdated.size) / IDS_PER_MS,
      MAX_DELAY_MS,
    );
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      let list: RawJson | undefined;
      for (const stream of this.#outdated) {
        if (stream.full) continue;
        list ??= json(this.attendants.ids);
        stream.write(list);
        this.#outdated.delete(stream);
      }
      this.#sendListsSoon();
    }, delayMs).unref();
  }
}
