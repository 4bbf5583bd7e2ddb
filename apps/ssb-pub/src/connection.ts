import { type FeedFormat, type Peer, RpcError, type RpcStream } from '@waystation/scuttlebutt';
import { z } from 'zod';
import { Downloads } from './downloads.js';
import type { Drops } from './drops.js';
import { EbtSession } from './ebt.js';
import type { Feeds } from './feeds.js';
import { HistoryClient, HistoryServer } from './history.js';
import type { Intake } from './intake.js';
import { Uploads } from './uploads.js';

const ebtRequest = z.object({
  version: z.literal(3),
  format: z.enum(['classic', 'bendybutt-v1']).default('classic'),
});

/** Replication with one peer, by either protocol. */
export class Connection {
  readonly uploads: Uploads;
  readonly downloads: Downloads;
  readonly #historyServer = new HistoryServer(this);
  #historyClient: HistoryClient | undefined;
  readonly #sessions = new Map<FeedFormat, EbtSession>();

  constructor(
    readonly peer: Peer,
    readonly feeds: Feeds,
    readonly drops: Drops,
    intake: Intake,
  ) {
    this.uploads = new Uploads(peer, intake, drops);
    this.downloads = new Downloads(peer, feeds, drops);
    this.uploads.onDecline = (feed) => this.reconsider([feed]);
  }

  shares(feed: string): boolean {
    return this.feeds.isSharedWith(feed, this.peer.id);
  }

  replicate(options: unknown, stream: RpcStream): void {
    const { data } = ebtRequest.safeParse(options);
    if (!data) throw new RpcError('This pub speaks EBT version 3, for the formats classic and bendybutt-v1.');
    this.#sessions.get(data.format)?.stream.end();
    this.#sessions.set(data.format, new EbtSession(this, data.format, stream));
  }

  createHistoryStream(options: unknown, stream: RpcStream): void {
    this.#historyServer.serve(options, stream);
    // A peer that has EBT opens with it. This one expects to be asked in return.
    if (!this.#sessions.has('classic')) this.#historyClient ??= new HistoryClient(this);
  }

  grown(feed: string): void {
    this.#historyServer.grown(feed);
    for (const session of this.#sessions.values()) session.grown(feed);
  }

  /** The pub has begun or ceased to want these feeds. */
  reconsider(feeds: readonly string[]): void {
    this.#historyClient?.review();
    for (const session of this.#sessions.values()) session.renote(feeds);
    for (const feed of feeds) this.grown(feed);
  }
}
