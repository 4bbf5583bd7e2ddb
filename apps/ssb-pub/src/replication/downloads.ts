import type { RpcStream, SsbPeer } from '@waystation/scuttlebutt';
import { CoalescingTask } from '../coalescing-task.js';
import type { PubDrops } from '../drops.js';
import type { Feeds } from '../feeds/feeds.js';
import type { StoredFeedEntry } from '../feeds/records.js';

/** A reader's position in a feed. */
export interface FeedCursor {
  readonly feed: string;
  readonly stream: RpcStream;
  /** The last sequence that the reader has. */
  sequence: number;
  /** How many more messages the reader wants. */
  wanted: number;
  encode(entry: StoredFeedEntry): unknown;
  /** Whether the stream ends once the reader has all that it wants, or all that there is. */
  readonly endsWhen?: 'satisfied' | 'caughtUp';
}

/** The messages that one connection is sent. Its cursors take turns, so it holds one page however many it has. */
export class FeedDownloads {
  readonly #due = new Set<FeedCursor>();
  readonly #sending: CoalescingTask;

  constructor(
    private readonly peer: SsbPeer,
    private readonly feeds: Feeds,
    drops: PubDrops,
  ) {
    const onError = (error: unknown): void => {
      drops.countError(error);
      peer.close();
    };
    this.#sending = new CoalescingTask(() => this.#sendAll(), onError);
  }

  /** Sends what the cursor lacks. Call it again when the feed grows. */
  advance(cursor: FeedCursor): void {
    this.#due.add(cursor);
    this.#sending.request();
  }

  forget(cursor: FeedCursor): void {
    this.#due.delete(cursor);
  }

  async #sendAll(): Promise<void> {
    // The loop also visits a cursor that is put back while it runs.
    for (const cursor of this.#due) {
      await cursor.stream.drained();
      this.#due.delete(cursor);
      const sent = await this.#sendPage(cursor);
      if (sent > 0 && cursor.wanted > 0) this.#due.add(cursor);
      else if (cursor.endsWhen === 'caughtUp' || (cursor.endsWhen && cursor.wanted === 0)) {
        cursor.stream.end();
      }
    }
  }

  async #sendPage(cursor: FeedCursor): Promise<number> {
    const { feed, stream, sequence } = cursor;
    if (stream.ended || cursor.wanted === 0 || !this.feeds.isSharedWith(feed, this.peer.id)) return 0;
    // A stream that ends is not read again, so it must not miss what another replica has just stored.
    if (cursor.endsWhen !== 'caughtUp' && sequence >= (this.feeds.headOf(feed)?.sequence ?? 0)) return 0;
    const page = await this.feeds.tableOf(feed).read(sequence + 1);
    const entries = page.slice(0, cursor.wanted);
    for (const entry of entries) {
      // The reader may have moved the cursor during the read.
      if (entry.sequence !== cursor.sequence + 1) continue;
      stream.write(cursor.encode(entry));
      cursor.sequence++;
      cursor.wanted--;
    }
    this.feeds.served.count(entries.length);
    return entries.length;
  }
}
