// Merges the relays' feeds into one stream without duplicates.
import type { Message, ReceiveOptions } from '../api.js';
import { type FileCopy, download } from '../files/download.js';
import { noticeOf, parseMetadata } from '../files/file.js';
import { digestOf, textOf, unseal, unsealJson } from '../keys/box.js';
import type { Contacts } from '../keys/contacts.js';
import type { ClientIdentity } from '../keys/identity.js';
import { hpkOf, parseKey } from '../keys/keys.js';
import type { RelayConnection } from '../relay/relay-connection.js';
import type { StoredTable } from '../storage/state.js';
import { ChangeNotifier, childOf } from '../waiting.js';
import { DeletionQueue } from './deletion-queue.js';
import { type FeedItem, type FeedOptions, RelayFeed } from './feed.js';

interface InboxParts {
  readonly identity: ClientIdentity;
  readonly contacts: Contacts;
  readonly acknowledged: StoredTable<true>;
  readonly relays: RelayConnection[];
  readonly life: AbortSignal;
}

interface Copy extends FileCopy {
  /** What `delete` takes. */
  readonly handle: string;
}

interface ArrivedMessage {
  readonly id: string;
  readonly item: FeedItem;
  /** Grows as other relays give the same message. */
  readonly copies: Map<RelayConnection, Copy>;
}

/** A file's notice differs from relay to relay. A message's data counts, since a sender may use an id again. */
const idOf = ({ from, nonce, kind, data }: FeedItem): string =>
  digestOf(from, nonce, kind === 'file' || data);

export class MergedInbox {
  readonly #deletions: Map<RelayConnection, DeletionQueue>;

  constructor(
    private readonly parts: InboxParts,
    private readonly options: FeedOptions,
  ) {
    this.#deletions = new Map(parts.relays.map((relay) => [relay, new DeletionQueue(relay, parts.life)]));
  }

  async *receive({ follow = true, senders = [], signal: caller }: ReceiveOptions): AsyncGenerator<Message> {
    const { relays, acknowledged, life } = this.parts;
    const extraKeys = new Map(senders.map(parseKey).map((key) => [hpkOf(key), key]));
    const scope = childOf(life, caller);
    const { signal } = scope;
    const queue = [] as ArrivedMessage[];
    const changed = new ChangeNotifier();
    const unacknowledged = new Map<string, ArrivedMessage['copies']>();

    const deliver = async (relay: RelayConnection, items: FeedItem[]): Promise<void> => {
      const deleted = [];
      for (const item of items) {
        const id = idOf(item);
        const copy = { relay, handle: item.token ?? item.nonce, uploadID: noticeOf(item)?.uploadID };
        if (acknowledged.get(id)) deleted.push(this.#delete(copy));
        else if (!unacknowledged.get(id)?.set(relay, copy)) {
          const copies = new Map([[relay, copy]]);
          unacknowledged.set(id, copies);
          queue.push({ id, item, copies });
        }
      }
      changed.notify();
      await Promise.all(deleted);
      while (queue.length > 0) await changed.wait(signal);
    };

    const failures: unknown[] = [];
    let running = relays.length;
    for (const relay of relays) {
      const feed = new RelayFeed(relay, this.options, (items) => deliver(relay, items), signal);
      void (follow ? feed.follow() : feed.drain())
        .catch((error: unknown) => failures.push(error))
        .finally(() => {
          running--;
          changed.notify();
        });
    }

    try {
      while (!signal.aborted && (running > 0 || queue.length > 0)) {
        const arrival = queue.shift();
        if (queue.length === 0 && arrival) changed.notify();
        if (!arrival) await changed.wait(signal).catch(() => undefined);
        else {
          yield await this.#open(arrival, extraKeys, async () => {
            await acknowledged.set(arrival.id, true);
            unacknowledged.delete(arrival.id);
            await Promise.all([...arrival.copies.values()].map((copy) => this.#delete(copy)));
          });
        }
      }
      if (!signal.aborted && failures.length === relays.length) throw failures[0];
    } finally {
      scope.abort();
    }
  }

  async #delete({ relay, handle, uploadID }: Copy): Promise<void> {
    await this.#deletions.get(relay)?.delete(handle, uploadID);
  }

  async #open(
    { id, item, copies }: ArrivedMessage,
    extraKeys: Map<string, string>,
    ack: () => Promise<void>,
  ): Promise<Message> {
    const { identity, contacts, life } = this.parts;
    const envelope = { id, time: Math.round(item.time * 1000), senderHpk: item.from, ack };
    const { name: contact, publicKey } = contacts.find(item.from);
    if (isIntroduction(item)) {
      await contacts.rememberKey(item.data);
      return { ...envelope, kind: 'introduction', from: item.data, contact };
    }
    const from = publicKey ?? extraKeys.get(item.from);
    const unreadable = { ...envelope, kind: 'unreadable', data: item.data } as const;
    if (!from) return unreadable;
    try {
      const key = identity.sharedWith(from);
      const notice = noticeOf(item);
      const known = { ...envelope, from, contact };
      if (!notice) {
        return { ...known, kind: 'text', text: textOf(unseal({ nonce: item.nonce, ctext: item.data }, key)) };
      }
      const metadata = parseMetadata(unsealJson(notice, key));
      const { name, orig_size: size } = metadata;
      return {
        ...known,
        kind: 'file',
        name,
        size,
        read: (how = {}) => download(copies, metadata, how, life),
      };
    } catch {
      return unreadable;
    }
  }
}

/** The sender's public key, in the clear. It needs no seal, since the hpk is its hash. */
function isIntroduction({ kind, data, from }: FeedItem): boolean {
  try {
    return kind === 'message' && data.length === from.length && hpkOf(data) === from;
  } catch {
    return false;
  }
}
