import { Module } from '@nestjs/common';
import { PubController } from './admin/pub.controller.js';
import { BlobExchange } from './blobs/blob-exchange.js';
import { BlobTable } from './blobs/blob-table.js';
import { BlobDropCounter } from './blobs/drops.js';
import { BlobFetcher } from './blobs/fetcher.js';
import { BlobWants } from './blobs/wants.js';
import { PubDrops } from './drops.js';
import { FeedCapacity } from './feeds/capacity.js';
import { Feeds } from './feeds/feeds.js';
import { PubIdentity } from './feeds/pub-identity.js';
import { PubServer } from './pub-server.js';
import { OwnFeed } from './publishing/own-feed.js';
import { MessageIntake } from './replication/intake.js';

@Module({
  controllers: [PubController],
  providers: [
    FeedCapacity,
    PubDrops,
    Feeds,
    MessageIntake,
    OwnFeed,
    PubIdentity,
    BlobDropCounter,
    BlobTable,
    BlobWants,
    BlobFetcher,
    BlobExchange,
    PubServer,
  ],
})
export class SsbPubModule {}
