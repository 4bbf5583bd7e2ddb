// Merges the relays' feeds into one stream without duplicates.
import type { Message, ReceiveOptions } from './api.js';
import { digestOf, textOf, unseal, unsealJson } from './box.js';
import type { Directory } from './directory.js';
import { type FileCopy, download } from './download.js';
import { Feed, type FeedOptions, type Item } from './feed.js';
import { noticeOf, parseMetadata } from './file.js';
import type { Identity } from './identity.js';
import { hpkOf, parseKey } from './keys.js';
import type { Relay } from './relay.js';
import type { Table } from './state.js';
import { Sweeper } from './sweeper.js';
import { Bell, childOf } from './waiting.js';

interface Parts {
  readonly identity: Identity;
  readonly directory: Directory;
  readonly acknowledged: Table<true>;
  readonly relays: Relay[];
  readonly life: AbortSignal;
}

interface Copy extends FileCopy {
  /** What `delete` takes. */
  readonly handle: string;
}

interface Arrival {
  readonly id: string;
  readonly item: Item;
  /** Grows as other relays give the same message. */
  readonly copies: Map<Relay, Copy>;
}

/** A file's notice differs from relay to relay. A message's data counts, since a sender may use an id again. */
const idOf = ({ from, nonce, kind, data }: Item): string => digestOf(from, nonce, kind === 'file' || data);

export class Inbox {
  readonly #sweepers: Map<Relay, Sweeper>;

  constructor(
    private readonly parts: Parts,
    private readonly options: FeedOptions,
  ) {
    this.#sweepers = new Map(parts.relays.map((relay) => [relay, new Sweeper(relay, parts.life)]));
  }

  async *receive({ follow = true, senders = [], signal: caller }: ReceiveOptions): AsyncGenerator<Message> {
    const { relays, acknowledged, life } = this.parts;
    const extraKeys = new Map(senders.map(parseKey).map((key) => [hpkOf(key), key]));
    const scope = childOf(life, caller);
    const { signal } = scope;
    const [queue, changed] = [[] as Arrival[], new Bell()];
    const unacknowledged = new Map<string, Arrival['copies']>();

    const deliver = async (relay: Relay, items: Item[]): Promise<void> => {
      const sweeps = [];
      for (const item of items) {
        const id = idOf(item);
        const copy = { relay, handle: item.token ?? item.nonce, uploadID: noticeOf(item)?.uploadID };
        if (acknowledged.get(id)) sweeps.push(this.#sweep(copy));
        else if (!unacknowledged.get(id)?.set(relay, copy)) {
          const copies = new Map([[relay, copy]]);
          unacknowledged.set(id, copies);
          queue.push({ id, item, copies });
        }
      }
      changed.ring();
      await Promise.all(sweeps);
      while (queue.length > 0) await changed.wait(signal);
    };

    const failures: unknown[] = [];
    let running = relays.length;
    for (const relay of relays) {
      const feed = new Feed(relay, this.options, (items) => deliver(relay, items), signal);
      void (follow ? feed.follow() : feed.drain())
        .catch((error: unknown) => failures.push(error))
        .finally(() => {
          running--;
          changed.ring();
        });
    }

    try {
      while (!signal.aborted && (running > 0 || queue.length > 0)) {
        const arrival = queue.shift();
        if (queue.length === 0 && arrival) changed.ring();
        if (!arrival) await changed.wait(signal).catch(() => undefined);
        else {
          yield await this.#open(arrival, extraKeys, async () => {
            await acknowledged.set(arrival.id, true);
            unacknowledged.delete(arrival.id);
            await Promise.all([...arrival.copies.values()].map((copy) => this.#sweep(copy)));
          });
        }
      }
      if (!signal.aborted && failures.length === relays.length) throw failures[0];
    } finally {
      scope.abort();
    }
  }

  async #sweep({ relay, handle, uploadID }: Copy): Promise<void> {
    await this.#sweepers.get(relay)?.sweep(handle, uploadID);
  }

  async #open(
    { id, item, copies }: Arrival,
    extraKeys: Map<string, string>,
    ack: () => Promise<void>,
  ): Promise<Message> {
    const { identity, directory, life } = this.parts;
    const envelope = { id, time: Math.round(item.time * 1000), senderHpk: item.from, ack };
    const { name: contact, publicKey } = directory.find(item.from);
    if (isIntroduction(item)) {
      await directory.meet(item.data);
      return { ...envelope, kind: 'introduction', from: item.data, contact };
    }
    const from = publicKey ?? extraKeys.get(item.from);
    const unreadable = { ...envelope, kind: 'unreadable', data: item.data } as const;
    if (!from) return unreadable;
    try {
      const [key, notice] = [identity.sharedWith(from), noticeOf(item)];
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
function isIntroduction({ kind, data, from }: Item): boolean {
  try {
    return kind === 'message' && data.length === from.length && hpkOf(data) === from;
  } catch {
    return false;
  }
}
