import { Inject, Injectable } from '@nestjs/common';
import { CONFLICT, type Commit, type Table, retryOnConflict } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import pLimit from 'p-limit';
import { ROOM_MODES, type RoomMode, type RoomSettings } from '../settings.js';
import { ROOM_TABLE, WRITE_RETRIES, readAll } from './records.js';
import { roomRefusal } from './refusal.js';
import { ReplicaQueries } from './replica-queries.js';

export type MemberStatus = 'member' | 'banned';

const MAX_RULES = 100_000;
/** How many changes the store lists. A replica that is further behind reads everything again. */
const CHANGES_KEPT = 256;
/** How long a write waits for the other replicas to read it. */
const ANNOUNCE_LIMIT_MS = 1000;
const REVISION_DIGITS = 16;
const MODE = 'mode';

const changeKey = (revision: number): string => `change/${String(revision).padStart(REVISION_DIGITS, '0')}`;

/** Takes the ids whose rights may have changed, or undefined for everyone. */
export type MembershipListener = (ids: readonly string[] | undefined) => void;

/** Who belongs to the room. Every replica holds all of it, so that a connection costs no store read. */
@Injectable()
export class Membership {
  #rules = new Map<string, string>();
  #revision: number | undefined;
  /** Writes run one at a time, so that only those of different replicas conflict. */
  readonly #writeLock = pLimit(1);
  readonly #listeners: MembershipListener[] = [];
  readonly admins: ReadonlySet<string>;

  constructor(
    @Inject(ROOM_TABLE) private readonly table: Table,
    @Inject(SETTINGS) private readonly settings: RoomSettings,
    private readonly replicas: ReplicaQueries,
  ) {
    this.admins = new Set(settings.ssbRoomAdmins);
  }

  /** Adds a listener for changes to this replica's copy. */
  onChange(listener: MembershipListener): void {
    this.#listeners.push(listener);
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

  /** In an open room, everyone who is not banned is a member. */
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
      throw roomRefusal(`--ssb-room-mode fixes the mode as ${this.mode}.`);
    }
    await this.#write(MODE, () => Promise.resolve({ value: mode }));
  }

  /** `decide` sees the id's status at the moment of the write. What it gives as `also` is part of that write. */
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
    const changedIds = subjects?.includes(MODE) ? undefined : subjects;
    for (const listener of this.#listeners) listener(changedIds);
  }

  /** The subjects that changed between two revisions. Undefined if the store no longer lists them all. */
  async #changedBetween(held: number, latest: number): Promise<string[] | undefined> {
    if (latest < held) return undefined;
    const range = { from: changeKey(held + 1), to: changeKey(latest + 1), limit: CHANGES_KEPT };
    const changes = await this.table.range(range);
    return changes.length === latest - held ? changes.map(([, subject]) => subject.toString()) : undefined;
  }

  async #write(subject: string, decide: () => Promise<{ value?: string; also?: Commit }>): Promise<void> {
    const attempt = async (): Promise<typeof CONFLICT | undefined> => {
      await this.sync();
      const revision = this.#revision ?? 0;
      const { value, also = {} } = await decide();
      if (value === this.#rules.get(subject)) return undefined;
      if (value === 'member' && this.#rules.size >= MAX_RULES) {
        throw roomRefusal(`The room is full: it holds ${MAX_RULES} members and bans.`);
      }
      const key = `rule/${subject}`;
      const isWritten = await this.table.commit({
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
      return isWritten ? undefined : CONFLICT;
    };
    await this.#writeLock(() => retryOnConflict(WRITE_RETRIES, attempt));
    await this.sync();
    await this.replicas.ask('changed', [], ANNOUNCE_LIMIT_MS);
  }
}
