// Epidemic broadcast trees, version 3, from the answering side. Both ways flow messages and clocks. A clock maps
// feeds to notes: -1 declines the feed, and any other note is twice the sequence held, plus 1 for "send me nothing".
import { type FeedFormat, RawJson, type RpcStream, feedFormat } from '@waystation/scuttlebutt';
import { Chore } from './chore.js';
import type { Connection } from './connection.js';
import type { Cursor } from './downloads.js';
import type { Entry } from './feed-table.js';

const DECLINE = -1;
const NOTES_PER_CLOCK = 1000;

const ENCODERS: Record<FeedFormat, (entry: Entry) => unknown> = {
  classic: ({ body }) => new RawJson(body),
  'bendybutt-v1': ({ body }) => body,
};

export class EbtSession {
  /** For each feed in reach that the peer has named. One that wants nothing gets notes in place of messages. */
  readonly #cursors = new Map<string, Cursor>();
  /** Feeds whose note is yet to be sent. It is worked out when it leaves. */
  readonly #owed = new Set<string>();
  readonly #noting: Chore;

  constructor(
    private readonly connection: Connection,
    private readonly format: FeedFormat,
    readonly stream: RpcStream,
  ) {
    this.#noting = new Chore(
      () => this.#sendNotes(),
      (error) => connection.drops.refusalFor(error),
    );
    // The caller says nothing until it has a clock, and leaves out the feeds that it takes us to be level on.
    const feeds = connection.feeds
      .all()
      .filter((feed) => feedFormat(feed) === format && connection.shares(feed));
    if (feeds.length === 0) stream.write({});
    this.renote(feeds);
    stream.listen({
      data: (value) => this.#receive(value),
      // Otherwise a peer that reads nothing could queue cursors without limit, one session after another.
      end: () => this.#cursors.forEach(({ feed }) => this.#drop(feed)),
    });
  }

  /** Tells the peer where the pub now stands on these feeds. */
  renote(feeds: readonly string[]): void {
    for (const feed of feeds) if (feedFormat(feed) === this.format) this.#owed.add(feed);
    this.#noting.ask();
  }

  grown(feed: string): void {
    const cursor = this.#cursors.get(feed);
    if (!cursor || cursor.sequence >= (this.connection.feeds.headOf(feed)?.sequence ?? 0)) return;
    if (cursor.wanted > 0) this.connection.downloads.advance(cursor);
    else this.renote([feed]);
  }

  #receive(value: unknown): void {
    if (typeof value !== 'object' || value === null) return this.connection.drops.count('malformed');
    if (!Buffer.isBuffer(value) && !('author' in value)) return this.#receiveClock(value);
    const offer = this.connection.uploads.take(this.format, value, this.stream);
    const cursor = offer && this.#cursors.get(offer.feed);
    if (cursor) cursor.sequence = Math.max(cursor.sequence, offer.sequence);
  }

  #receiveClock(clock: object): void {
    const declined: Record<string, number> = {};
    for (const [feed, note] of Object.entries(clock)) {
      if (feedFormat(feed) !== this.format || typeof note !== 'number' || !Number.isSafeInteger(note)) {
        continue;
      }
      if (note < 0) this.#drop(feed);
      else if (this.connection.shares(feed)) this.#place(feed, note);
      // Answered at once, since a peer can name any number of feeds and none of them should be remembered.
      else declined[feed] = DECLINE;
    }
    if (Object.keys(declined).length > 0) this.stream.write(declined);
  }

  #place(feed: string, note: number): void {
    const place = { sequence: Math.floor(note / 2), wanted: note % 2 === 0 ? Infinity : 0 };
    const cursor = this.#cursors.get(feed);
    if (cursor) Object.assign(cursor, place);
    else this.#cursors.set(feed, { feed, stream: this.stream, encode: ENCODERS[this.format], ...place });
    // Only a first note can be answered with a note, or two peers that both want nothing would never stop.
    if (!cursor || place.wanted > 0) this.grown(feed);
  }

  #drop(feed: string): void {
    const cursor = this.#cursors.get(feed);
    if (!cursor) return;
    cursor.wanted = 0;
    this.#cursors.delete(feed);
    this.connection.downloads.forget(cursor);
  }

  async #sendNotes(): Promise<void> {
    while (this.#owed.size > 0 && !this.stream.ended) {
      await this.stream.drained();
      const clock: Record<string, number> = {};
      let count = 0;
      for (const feed of this.#owed) {
        this.#owed.delete(feed);
        clock[feed] = this.#noteOn(feed);
        if (++count === NOTES_PER_CLOCK) break;
      }
      this.stream.write(clock);
    }
  }

  #noteOn(feed: string): number {
    const { feeds, uploads } = this.connection;
    const head = feeds.headOf(feed);
    if (!head || !this.connection.shares(feed)) return DECLINE;
    return 2 * head.sequence + (uploads.isTrustedWith(feed) ? 0 : 1);
  }
}
