// Who belongs to the room. Every replica holds all of it, so that a connection costs no trip to the store.
import type { Commit, Table } from '@waystation/engine';
import { ROOM_MODES, type RoomMode, type RoomSettings } from '../settings.js';
import { readAll, untilWritten } from './records.js';
import { Refusal } from './refusal.js';

export type MemberStatus = 'member' | 'banned';

const MAX_RULES = 100_000;
/** A replica that is further behind than this reads everything again. */
const CHANGES_KEPT = 256;
const MODE = 'mode';

const changeKey = (revision: number): string => `change/${String(revision).padStart(16, '0')}`;

export class Membership {
  #rules = new Map<string, string>();
  #revision: number | undefined;
  #lastWrite: Promise<unknown> = Promise.resolve();
  readonly admins: ReadonlySet<string>;

  constructor(
    private readonly table: Table,
    private readonly settings: Pick<RoomSettings, 'ssbRoomMode' | 'ssbRoomAdmins'>,
    private readonly events: {
      /** This replica's copy has changed, for these ids or else for everyone. */
      learned(ids: readonly string[] | undefined): void;
      /** This replica has written a change, which all should now read. */
      wrote(): Promise<unknown>;
    },
  ) {
    this.admins = new Set(settings.ssbRoomAdmins);
  }

  /** False until the store has been read. Nobody is let in before, since it may hold a ban. */
  get known(): boolean {
    return this.#revision !== undefined;
  }

  get mode(): RoomMode {
    return this.settings.ssbRoomMode ?? ROOM_MODES.find((mode) => mode === this.#rules.get(MODE)) ?? 'open';
  }

  get modeIsFixed(): boolean {
    return this.settings.ssbRoomMode !== undefined;
  }

  statusOf(id: string): MemberStatus | undefined {
    return this.admins.has(id) ? 'member' : (this.#rules.get(id) as MemberStatus | undefined);
  }

  /** In an open room, that is everyone who is not banned. */
  isMember(id: string): boolean {
    const status = this.statusOf(id);
    return this.known && (status ? status === 'member' : this.mode === 'open');
  }

  mayConnect(id: string): boolean {
    const status = this.statusOf(id);
    return this.known && (status ? status === 'member' : this.mode !== 'restricted');
  }

  list(status: MemberStatus): string[] {
    const ids = new Set([...this.admins, ...this.#rules.keys()]);
    return [...ids].filter((id) => this.statusOf(id) === status);
  }

  async setMode(mode: RoomMode): Promise<void> {
    if (this.modeIsFixed && mode !== this.mode) {
      throw new Refusal(`--ssb-room-mode fixes the mode as ${this.mode}.`);
    }
    await this.#write(MODE, () => Promise.resolve({ value: mode }));
  }

  /** `decide` sees the id's standing at the moment of the write. What it gives as `also` is part of that write. */
  change(
    id: string,
    decide: (now: MemberStatus | undefined) => Promise<{ value: MemberStatus | undefined; also?: Commit }>,
  ): Promise<void> {
    return this.#write(id, () => decide(this.statusOf(id)));
  }

  async sync(): Promise<void> {
    const held = this.#revision;
    const latest = Number((await this.table.get('revision'))?.toString() ?? 0);
    if (latest === held) return;
    const subjects = held === undefined ? undefined : await this.#changedBetween(held, latest);
    const values = subjects && (await this.table.getMany(subjects.map((subject) => `rule/${subject}`)));
    const read = subjects
      ? subjects.map((subject, i) => [subject, values?.[i]] as const)
      : await readAll(this.table, 'rule/');
    // Another call got there first, perhaps with newer values.
    if (this.#revision !== held) return this.sync();

    if (!subjects) this.#rules = new Map();
    for (const [subject, value] of read) {
      if (value) this.#rules.set(subject, value.toString());
      else this.#rules.delete(subject);
    }
    this.#revision = latest;
    this.events.learned(subjects?.includes(MODE) ? undefined : subjects);
  }

  /** Undefined if the store no longer says. */
  async #changedBetween(held: number, latest: number): Promise<string[] | undefined> {
    if (latest < held) return undefined;
    const range = { from: changeKey(held + 1), to: changeKey(latest + 1), limit: CHANGES_KEPT };
    const changes = await this.table.range(range);
    return changes.length === latest - held ? changes.map(([, subject]) => subject.toString()) : undefined;
  }

  async #write(subject: string, decide: () => Promise<{ value?: string; also?: Commit }>): Promise<void> {
    const attempt = async (): Promise<boolean> => {
      await this.sync();
      const revision = this.#revision ?? 0;
      const { value, also = {} } = await decide();
      if (value === this.#rules.get(subject)) return true;
      if (value === 'member' && this.#rules.size >= MAX_RULES) {
        throw new Refusal(`The room is full: it holds ${MAX_RULES} members and bans.`);
      }
      const key = `rule/${subject}`;
      return this.table.commit({
        expect: [['revision', revision ? Buffer.from(String(revision)) : undefined], ...(also.expect ?? [])],
        put: [
          ['revision', Buffer.from(String(revision + 1))],
          [changeKey(revision + 1), Buffer.from(subject)],
          ...(value ? [[key, Buffer.from(value)] as const] : []),
          ...(also.put ?? []),
        ],
        delete: [
          changeKey(Math.max(0, revision + 1 - CHANGES_KEPT)),
          ...(value ? [] : [key]),
          ...(also.delete ?? []),
        ],
      });
    };
    // Writes take turns here, so that only those of different replicas collide.
    const written = this.#lastWrite.then(() => untilWritten(attempt));
    this.#lastWrite = written.catch(() => undefined);
    await written;
    await this.sync();
    await this.events.wrote();
  }
}
