// `createHistoryStream`, which takes one stream for each feed: served here, and asked of peers that lack EBT.
import { RawJson, RpcError, type RpcStream, isFeedId } from '@waystation/scuttlebutt';
import { z } from 'zod';
import { CoalescingTask } from '../coalescing-task.js';
import type { StoredFeedEntry } from '../feeds/records.js';
import type { ReplicationContext } from './context.js';
import type { FeedCursor } from './downloads.js';

/** The most feeds that are requested from one peer. The nearest come first. */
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

const withoutKey = ({ body }: StoredFeedEntry): RawJson => new RawJson(body);

/** A message as `createHistoryStream` and `invite.use` give it. */
export const withKey = ({ id, body, arrivedAt }: StoredFeedEntry): RawJson =>
  new RawJson(
    Buffer.concat([Buffer.from(`{"key":"${id}","value":`), body, Buffer.from(`,"timestamp":${arrivedAt}}`)]),
  );

/** Answers one peer's `createHistoryStream` calls. */
export class HistoryServer {
  readonly #live = new Map<string, Set<FeedCursor>>();

  constructor(private readonly context: ReplicationContext) {}

  serve(options: unknown, stream: RpcStream): void {
    const { feeds, downloads, drops } = this.context;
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
    const cursor: FeedCursor = {
      feed,
      stream,
      sequence: Math.max(before, skipsOld ? (feeds.headOf(feed)?.sequence ?? 0) : 0),
      wanted: typeof limit === 'number' && limit >= 0 ? limit : Infinity,
      encode: data.keys === false ? withoutKey : withKey,
      endsWhen: isLive ? 'satisfied' : 'caughtUp',
    };
    if (isLive) {
      const cursors = this.#live.get(feed) ?? new Set();
      cursors.add(cursor);
      this.#live.set(feed, cursors);
    }
    stream.listen({ end: () => this.#forget(cursor) });
    downloads.advance(cursor);
  }

  grown(feed: string): void {
    for (const cursor of this.#live.get(feed) ?? []) this.context.downloads.advance(cursor);
  }

  #forget(cursor: FeedCursor): void {
    this.context.downloads.forget(cursor);
    const cursors = this.#live.get(cursor.feed);
    cursors?.delete(cursor);
    if (cursors?.size === 0) this.#live.delete(cursor.feed);
  }
}

/** Calls `createHistoryStream` on one peer, for each feed that the pub wants from it. */
export class HistoryClient {
  readonly #streams = new Map<string, RpcStream>();
  readonly #subscriber: CoalescingTask;
  #isRefused = false;

  constructor(private readonly context: ReplicationContext) {
    this.#subscriber = new CoalescingTask(() => this.#updateStreams(), context.drops.countError);
    this.review();
  }

  /** Asks for the feeds that are wanted now, and for no others. */
  review(): void {
    this.#subscriber.request();
  }

  async #updateStreams(): Promise<void> {
    const { peer, feeds } = this.context;
    for (const [feed, stream] of this.#streams) {
      if (this.#wants(feed)) continue;
      stream.end();
      this.#streams.delete(feed);
    }
    for (const feed of [peer.id, ...feeds.all()]) {
      if (this.#isRefused || peer.closed || this.#streams.size >= MAX_ASKED_FEEDS) return;
      if (!this.#streams.has(feed) && this.#wants(feed)) await this.#openStream(feed).drained();
    }
  }

  #wants(feed: string): boolean {
    return isFeedId(feed) && this.context.shares(feed) && this.context.uploads.isTrustedWith(feed);
  }

  #openStream(feed: string): RpcStream {
    const { peer, feeds, uploads } = this.context;
    const seq = (feeds.headOf(feed)?.sequence ?? 0) + 1;
    const stream = peer.source('createHistoryStream', { id: feed, seq, live: true, keys: false });
    this.#streams.set(feed, stream);
    return stream.listen({
      data: (value) => uploads.take('classic', value, stream),
      end: (error) => {
        if (error?.isUnknownMethod) this.#isRefused = true;
      },
    });
  }
}
