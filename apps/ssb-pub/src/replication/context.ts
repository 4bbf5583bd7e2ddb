import type { SsbPeer } from '@waystation/scuttlebutt';
import type { PubDrops } from '../drops.js';
import type { Feeds } from '../feeds/feeds.js';
import type { FeedDownloads } from './downloads.js';
import type { FeedUploads } from './uploads.js';

/** What both replication protocols share on one connection. */
export interface ReplicationContext {
  readonly peer: SsbPeer;
  readonly feeds: Feeds;
  readonly drops: PubDrops;
  readonly uploads: FeedUploads;
  readonly downloads: FeedDownloads;
  /** Whether the feed is in reach, and its author does not block this peer. */
  shares(feed: string): boolean;
}
