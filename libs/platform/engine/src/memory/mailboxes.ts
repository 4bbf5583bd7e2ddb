import type { Name } from '@waystation/crypto';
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
import { type HeldEntry, MemoryMailbox } from './mailbox.js';

const bytesOf = (latin1: string): Buffer => Buffer.from(latin1, 'latin1');

export class MemoryMailboxes implements Mailboxes {
  readonly #mailboxes = new Map<Name, MemoryMailbox>();
  #cursor = 0;

  append(name: Name, entry: NewEntry, quota: Quota): Promise<Appended> {
    return this.#with(name, (mailbox) => {
      const displaced = mailbox.displacedBy(entry, quota);
      if (!displaced) return { stored: false, removed: [], count: mailbox.entries.size };
      const removed = removeAll(mailbox, displaced);
      mailbox.add(this.#hold(entry));
      return { stored: true, removed, count: mailbox.entries.size };
    });
  }

  read(name: Name, { after = 0, senders, skip = 0, limit, maxBytes }: Page): Promise<Entry[]> {
    const wanted = senders && new Set(senders.map((sender) => sender.toString('latin1')));
    return this.#with(name, (mailbox) => {
      const page: Entry[] = [];
      let bytes = 0;
      let qualifying = 0;
      for (const { label, sender, body, cursor, size } of mailbox.entries) {
        if (cursor <= after || wanted?.has(sender) === false) continue;
        qualifying++;
        if (qualifying <= skip) continue;
        bytes += size;
        if (page.length >= limit || (page.length > 0 && bytes > maxBytes)) break;
        page.push({ label: bytesOf(label), sender: bytesOf(sender), body, cursor });
      }
      return page;
    });
  }

  body(name: Name, id: EntryMatch): Promise<Buffer | undefined> {
    return this.#with(name, (mailbox) => mailbox.find(id)[0]?.body);
  }

  remainingMs(name: Name, id: EntryId): Promise<number | undefined> {
    return this.#with(name, (mailbox) => {
      const [entry] = mailbox.find(id);
      return entry && Math.max(0, entry.expiresAt - Date.now());
    });
  }

  summary(name: Name): Promise<Summary> {
    return this.#with(name, ({ entries, bytes, highestLabel }) => ({
      count: entries.size,
      bytes,
      highestLabel: highestLabel === undefined ? undefined : bytesOf(highestLabel),
    }));
  }

  remove(name: Name, matches: EntryMatch[]): Promise<Change> {
    return this.#with(name, (mailbox) => ({
      removed: matches.flatMap((match) => removeAll(mailbox, mailbox.find(match))),
      count: mailbox.entries.size,
    }));
  }

  clear(name: Name): Promise<Change> {
    return this.#with(name, (mailbox) => ({ removed: removeAll(mailbox, [...mailbox.entries]), count: 0 }));
  }

  sweep(): Promise<void> {
    const now = Date.now();
    for (const [name, mailbox] of this.#mailboxes) {
      mailbox.expire(now);
      if (mailbox.entries.size === 0) this.#mailboxes.delete(name);
    }
    return Promise.resolve();
  }

  /** Runs a step on a mailbox that holds nothing expired, and keeps the mailbox only if it holds something after. */
  #with<T>(name: Name, step: (mailbox: MemoryMailbox) => T): Promise<T> {
    const mailbox = this.#mailboxes.get(name) ?? new MemoryMailbox();
    mailbox.expire(Date.now());
    const result = step(mailbox);
    if (mailbox.entries.size === 0) this.#mailboxes.delete(name);
    else this.#mailboxes.set(name, mailbox);
    return Promise.resolve(result);
  }

  #hold({ label, sender, note, body, size, ttlMs }: NewEntry): HeldEntry {
    const now = Date.now();
    this.#cursor = Math.max(this.#cursor + 1, now * 1000);
    const parts = [body].flat();
    const ownBody = Buffer.allocUnsafeSlow(parts.reduce((sum, part) => sum + part.length, 0));
    parts.reduce((at, part) => at + part.copy(ownBody, at), 0);
    return {
      label: label.toString('latin1'),
      sender: sender.toString('latin1'),
      note: note?.toString('latin1') ?? '',
      body: ownBody,
      size,
      cursor: this.#cursor,
      ttlMs,
      expiresAt: now + ttlMs,
    };
  }
}

function removeAll(mailbox: MemoryMailbox, entries: HeldEntry[]): RemovedEntry[] {
  return entries.map((entry) => {
    mailbox.remove(entry);
    return { size: entry.size, note: bytesOf(entry.note) };
  });
}
