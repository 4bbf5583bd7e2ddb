// `createHistoryStream`, which takes one stream for each feed: served here, and asked of peers that lack EBT.
import { RawJson, RpcError, type RpcStream, isFeedId } from '@waystation/scuttlebutt';
import { z } from 'zod';
import { Chore } from './chore.js';
import type { Connection } from './connection.js';
import type { Cursor } from './downloads.js';
import type { StoredEntry } from './feed-table.js';

/** The nearest feeds come first. */
const MAX_ASKED_FEEDS = 2000;

const request = z.object({
  id: z.string().refine(isFeedId),
  seq: z.int().nullish(),
  sequence: z.int().nullish(),
  limit: z.int().nullish(),
  live: z.boolean().nullish(),
  old: z.boolean().nullish(),
  keys: z.boolean().nullish(),
});

const bare = ({ body }: StoredEntry): RawJson => new RawJson(body);

/** A message as `createHistoryStream` and `invite.use` give it. */
export const withKey = ({ id, body, arrivedAt }: StoredEntry): RawJson =>
  new RawJson(
    Buffer.concat([Buffer.from(`{"key":"${id}","value":`), body, Buffer.from(`,"timestamp":${arrivedAt}}`)]),
  );

export class HistoryServer {
  readonly #live = new Map<string, Set<Cursor>>();

  constructor(private readonly connection: Connection) {}

  serve(options: unknown, stream: RpcStream): void {
    const { feeds, downloads, drops } = this.connection;
    const { data } = request.safeParse(options);
    if (!data) {
      drops.count('malformed');
      throw new RpcError(
        'createHistoryStream takes the id of a classic feed, and whole numbers as seq and limit.',
      );
    }
    const { id: feed, limit } = data;
    const skipsOld = data.old === false;
    const isLive = data.live ?? skipsOld;
    const before = Math.max(0, (data.sequence ?? data.seq ?? 0) - 1);
    const cursor: Cursor = {
      feed,
      stream,
      sequence: Math.max(before, skipsOld ? (feeds.headOf(feed)?.sequence ?? 0) : 0),
      wanted: typeof limit === 'number' && limit >= 0 ? limit : Infinity,
      encode: data.keys === false ? bare : withKey,
      endsWhen: isLive ? 'satisfied' : 'level',
    };
    if (isLive) this.#live.set(feed, (this.#live.get(feed) ?? new Set<Cursor>()).add(cursor));
    stream.listen({ end: () => this.#forget(cursor) });
    downloads.advance(cursor);
  }

  grown(feed: string): void {
    for (const cursor of this.#live.get(feed) ?? []) this.connection.downloads.advance(cursor);
  }

  #forget(cursor: Cursor): void {
    this.connection.downloads.forget(cursor);
    const cursors = this.#live.get(cursor.feed);
    if (cursors?.delete(cursor) && cursors.size === 0) this.#live.delete(cursor.feed);
  }
}

export class HistoryClient {
  readonly #streams = new Map<string, RpcStream>();
  readonly #asking: Chore;
  #isRefused = false;

  constructor(private readonly connection: Connection) {
    this.#asking = new Chore(
      () => this.#askAll(),
      (error) => connection.drops.refusalFor(error),
    );
    this.review();
  }

  /** Asks for the feeds that are wanted now, and for no others. */
  review(): void {
    this.#asking.ask();
  }

  async #askAll(): Promise<void> {
    const { peer, feeds } = this.connection;
    for (const [feed, stream] of this.#streams) {
      if (this.#wants(feed)) continue;
      stream.end();
      this.#streams.delete(feed);
    }
    for (const feed of [peer.id, ...feeds.all()]) {
      if (this.#isRefused || peer.closed || this.#streams.size >= MAX_ASKED_FEEDS) return;
      if (!this.#streams.has(feed) && this.#wants(feed)) await this.#ask(feed).drained();
    }
  }

  #wants(feed: string): boolean {
    return isFeedId(feed) && this.connection.shares(feed) && this.connection.uploads.isTrustedWith(feed);
  }

  #ask(feed: string): RpcStream {
    const { peer, feeds, uploads } = this.connection;
    const seq = (feeds.headOf(feed)?.sequence ?? 0) + 1;
    const stream = peer.source('createHistoryStream', { id: feed, seq, live: true, keys: false });
    this.#streams.set(feed, stream);
    return stream.listen({
      data: (value) => uploads.take('classic', value, stream),
      end: (error) => (this.#isRefused ||= error?.isUnknownMethod ?? false),
    });
  }
}
