import { type Name, randomBytes } from '@waystation/crypto';
import type {
  Appended,
  Change,
  Entry,
  EntryId,
  EntryMatch,
  Mailboxes,
  NewEntry,
  Page,
  Quota,
  RemovedEntry,
  Summary,
} from '../mailboxes.js';
import type { Argument } from './connection.js';
import type { RedisContext } from './context.js';
import { mailboxKeys } from './layout.js';
import { AGAIN, APPEND, EXPIRE, LIST, LOOK_UP, REF, REMOVE, SUMMARY } from './mailbox-scripts.js';
import type { Script } from './script.js';
import { sweepMailboxes } from './sweep.js';

/** Bodies above this size go in a transaction beside the script, since Lua copies and hashes every string. */
const BULK_BYTES = 8192;
/** An item of the LIST script's reply: a ref, and its cursor as a double. */
const LISTED_BYTES = REF.end + 8;
/** A page is listed and then fetched. If entries go in between, it is listed anew, this often at most. */
const READ_ATTEMPTS = 3;

type ChangeReply = [succeeded: number, count: number, ...removed: Buffer[]];

const attemptOf = (ref: Buffer): Buffer => ref.subarray(REF.attempt, REF.size);
const prefixOf = ({ label, sender }: EntryMatch): Buffer => (sender ? Buffer.concat([label, sender]) : label);
const placeOf = (mailbox: Name, ref: Buffer): string => mailbox + ref.toString('base64', 0, REF.size);

export class RedisMailboxes implements Mailboxes {
  constructor(private readonly context: RedisContext) {}

  async append(mailbox: Name, entry: NewEntry, quota: Quota): Promise<Appended> {
    const { replicated, headroom, secret } = this.context;
    headroom.take(entry.size, 'mail');
    const record = this.#recordOf(mailbox, entry);
    const body = secret.seal(entry.body, placeOf(mailbox, record));
    const keys = mailboxKeys(mailbox);
    const terms = [Math.ceil(entry.ttlMs), packQuota(quota)];
    const [stored, count, ...removed] = await repeatWhileExpiring<ChangeReply>(() =>
      body.length > BULK_BYTES
        ? replicated.runAfterSetting([keys[4], attemptOf(record), body], APPEND, keys, [record, '', ...terms])
        : replicated.run(APPEND, keys, [record, body, ...terms]),
    );
    return { stored: stored === 1, count, removed: this.#removedEntries(mailbox, removed) };
  }

  async read(mailbox: Name, { after = 0, skip = 0, limit, maxBytes, senders }: Page): Promise<Entry[]> {
    const args = [after, skip, limit, maxBytes, ...(senders ? [Buffer.concat(senders)] : [])];
    for (let attempt = 1; ; attempt++) {
      const list = await this.#run<Buffer>(LIST, mailbox, args);
      const refs = Array.from({ length: list.length / LISTED_BYTES }, (_, i) =>
        list.subarray(i * LISTED_BYTES),
      );
      const bodies = await this.#fetch(mailbox, refs);
      const entries: Entry[] = [];
      refs.forEach((ref, i) => {
        const label = ref.subarray(REF.label, REF.sender);
        const sender = ref.subarray(REF.sender, REF.attempt);
        const body = bodies[i];
        if (body) entries.push({ label, sender, body, cursor: ref.readDoubleBE(REF.end) });
      });
      if (entries.length === refs.length || attempt === READ_ATTEMPTS) return entries;
    }
  }

  async body(mailbox: Name, id: EntryMatch): Promise<Buffer | undefined> {
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const [ref] = await this.#run<[Buffer?]>(LOOK_UP, mailbox, [prefixOf(id)]);
      const [body] = ref ? await this.#fetch(mailbox, [ref]) : [];
      if (body || !ref) return body;
    }
    return undefined;
  }

  async remainingMs(mailbox: Name, id: EntryId): Promise<number | undefined> {
    return (await this.#run<[Buffer?, number?]>(LOOK_UP, mailbox, [prefixOf(id)]))[1];
  }

  async summary(mailbox: Name): Promise<Summary> {
    const [count, bytes, highest] = await this.#run<[number, number, Buffer?]>(SUMMARY, mailbox, []);
    return { count, bytes, highestLabel: highest?.subarray(REF.label, REF.sender) };
  }

  remove(mailbox: Name, matches: EntryMatch[]): Promise<Change> {
    return this.#removeByPrefix(mailbox, matches.map(prefixOf));
  }

  clear(mailbox: Name): Promise<Change> {
    return this.#removeByPrefix(mailbox, ['']);
  }

  sweep(): Promise<void> {
    return sweepMailboxes(this.context.redis, (mailbox) => this.#run(EXPIRE, mailbox, []));
  }

  async #removeByPrefix(mailbox: Name, prefixes: Argument[]): Promise<Change> {
    const removed: RemovedEntry[] = [];
    for (;;) {
      const [finished, count, ...records] = await this.#run<ChangeReply>(REMOVE, mailbox, prefixes);
      removed.push(...this.#removedEntries(mailbox, records));
      if (records.length > 0) this.context.headroom.freed();
      if (finished === 1) return { removed, count };
    }
  }

  #run<Reply>(script: Script, mailbox: Name, args: Argument[]): Promise<Reply> {
    return repeatWhileExpiring(() => this.context.redis.run(script, mailboxKeys(mailbox), args));
  }

  async #fetch(mailbox: Name, refs: Buffer[]): Promise<(Buffer | undefined)[]> {
    if (refs.length === 0) return [];
    const { redis, secret, observer } = this.context;
    const bodies = (await redis.call(
      'hmget',
      mailboxKeys(mailbox)[4],
      ...refs.map(attemptOf),
    )) as (Buffer | null)[];
    return refs.map((ref, i) => {
      const sealed = bodies[i];
      const body = sealed ? secret.open(sealed, placeOf(mailbox, ref), true) : undefined;
      if (sealed && !body) observer.warn('A message in Redis does not open under the cluster secret.');
      return body;
    });
  }

  #recordOf(mailbox: Name, { label, sender, size, note }: NewEntry): Buffer {
    const attempt = randomBytes(REF.size - REF.attempt);
    const record = Buffer.allocUnsafe(REF.end + (note?.length ?? 0));
    record.set(label, REF.label);
    record.set(sender, REF.sender);
    record.set(attempt, REF.attempt);
    record.writeUInt32BE(size, REF.size);
    if (note) record.set(this.context.secret.mask(note, 'note', mailbox, attempt), REF.end);
    return record;
  }

  #removedEntries(mailbox: Name, records: Buffer[]): RemovedEntry[] {
    return records.map((record) => ({
      size: record.readUInt32BE(REF.size),
      note: this.context.secret.mask(record.subarray(REF.end), 'note', mailbox, attemptOf(record)),
    }));
  }
}

async function repeatWhileExpiring<Reply>(step: () => Promise<unknown>): Promise<Reply> {
  for (;;) {
    const reply = await step();
    if (reply !== AGAIN) return reply as Reply;
  }
}

function packQuota(quota: Quota): Buffer {
  const { entries, bytes, senderEntries = Infinity, senderBytes = Infinity, allowancePerEntry = 0 } = quota;
  const terms = [entries, bytes, senderEntries, senderBytes, allowancePerEntry, quota.evictOldest ? 1 : 0];
  const packed = Buffer.allocUnsafe(terms.length * 8);
  terms.forEach((term, i) => packed.writeDoubleBE(term, i * 8));
  return packed;
}
