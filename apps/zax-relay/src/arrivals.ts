// Tells whoever is listening to a mailbox, on any replica, to look at it. A notice is only a hint: listeners
// read from their cursor, and look again now and then unasked.
//
// Beside each mailbox is a record of the replicas that have listeners: version (1), then their ids (8 each).
// A notice is: version (1), whether it is for new mail (1), the mailbox's name (16).
import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { ClusterSecret, type Name, nameFromBytes, nameToBytes } from '@waystation/crypto';
import { Engine, EngineUnavailableError, type Key, type ReplicaId, TOPICS } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { Wakeups } from '@waystation/wake';
import type { ZaxSettings } from './settings.js';

const ROLE = 'zax-relay';
const VERSION = 1;
const MAX_REPLICAS = 8;
const SWAP_ATTEMPTS = 8;

export interface Listener {
  readonly mailbox: Name;
  /** Whoever is told `forMail`, and ends before reading, must call `unheard`. */
  look(forMail?: boolean): void;
}

@Injectable()
export class Arrivals implements OnApplicationBootstrap {
  readonly #listeners = new Map<Name, Listener[]>();
  /** One write at a time for each mailbox, so that a leave cannot undo the join that follows it. */
  readonly #writes = new Map<Name, Promise<void>>();
  readonly #item: Name;

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly wakeups: Wakeups,
    secret: ClusterSecret,
  ) {
    this.#item = secret.name('zax listeners');
    engine.bus.handle(TOPICS.zaxMail, (notice) => {
      if (notice[0] === VERSION) this.#tell(nameFromBytes(notice.subarray(2)), notice[1] === 1);
    });
  }

  onApplicationBootstrap(): Promise<void> {
    return this.engine.roster.join(ROLE);
  }

  /** Oldest first. */
  listenersOf(mailbox: Name): readonly Listener[] {
    return this.#listeners.get(mailbox) ?? [];
  }

  /** Other replicas know of the listener only after `register`. */
  add(listener: Listener): void {
    this.#listeners.set(listener.mailbox, [...this.listenersOf(listener.mailbox), listener]);
  }

  remove(listener: Listener): void {
    const others = this.listenersOf(listener.mailbox).filter((other) => other !== listener);
    if (others.length > 0) return void this.#listeners.set(listener.mailbox, others);
    this.#listeners.delete(listener.mailbox);
    // A record that stays costs only a notice that nobody hears.
    this.register(listener.mailbox).catch(() => undefined);
  }

  /** Makes the record say whether this replica has listeners. */
  register(mailbox: Name): Promise<void> {
    const write = (): Promise<void> => this.#write(mailbox);
    const done = (this.#writes.get(mailbox)?.then(write, write) ?? write()).finally(() => {
      if (this.#writes.get(mailbox) === done) this.#writes.delete(mailbox);
    });
    this.#writes.set(mailbox, done);
    return done;
  }

  /** Call this once the mail or the new session is stored. Nobody waits for it. */
  announce(mailbox: Name, news: 'mail' | 'login'): void {
    const { keys, bus, roster } = this.engine;
    if (news === 'login') this.wakeups.renew(mailbox);
    const notify = (replicas: ReplicaId[]): void => {
      for (const replica of replicas) {
        bus.send(
          replica,
          TOPICS.zaxMail,
          Buffer.of(VERSION, Number(news === 'mail'), ...nameToBytes(mailbox)),
        );
      }
      if (news === 'mail' && !replicas.some((replica) => roster.members(ROLE).includes(replica))) {
        this.unheard(mailbox);
      }
    };
    keys.get(this.#keyOf(mailbox)).then(
      (record) => notify(replicasIn(record?.value)),
      () => notify([]),
    );
  }

  /** Mail has come that no live listener has taken. */
  unheard(mailbox: Name): void {
    for (const listener of this.listenersOf(mailbox)) listener.look();
    this.wakeups.wake(mailbox);
  }

  #tell(mailbox: Name, isMail: boolean): void {
    const listeners = this.listenersOf(mailbox);
    for (const listener of listeners) listener.look(isMail);
    if (isMail && listeners.length === 0) this.unheard(mailbox);
  }

  async #write(mailbox: Name): Promise<void> {
    const { keys, bus } = this.engine;
    const key = this.#keyOf(mailbox);
    for (let attempt = 0; attempt < SWAP_ATTEMPTS; attempt++) {
      const record = await keys.get(key);
      const others = replicasIn(record?.value).filter((replica) => replica !== bus.self);
      const replicas = this.#listeners.has(mailbox) ? [...others, bus.self].slice(-MAX_REPLICAS) : others;
      if (replicas.length === 0) return record && keys.delete(key, record.version);
      const value = Buffer.concat([Buffer.of(VERSION), Buffer.from(replicas.join(''), 'hex')]);
      // No listener outlives its session.
      if (await keys.compareAndSet(key, record?.version, value, { ttlMs: this.settings.zaxSessionTtl })) {
        return;
      }
    }
    throw new EngineUnavailableError('Too many replicas are changing one record.');
  }

  #keyOf(mailbox: Name): Key {
    return { group: mailbox, item: this.#item };
  }
}

function replicasIn(record: Buffer | undefined): ReplicaId[] {
  return (record?.[0] === VERSION && record.toString('hex', 1).match(/.{16}/g)) || [];
}
