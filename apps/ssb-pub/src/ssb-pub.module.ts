import { Module } from '@nestjs/common';
import { Blobs } from './blobs/index.js';
import { Capacity } from './capacity.js';
import { Drops } from './drops.js';
import { Feeds } from './feeds.js';
import { PubIdentity } from './identity.js';
import { Intake } from './intake.js';
import { OwnFeed } from './own-feed.js';
import { PubController } from './pub.controller.js';
import { PubServer } from './server.js';

@Module({
  controllers: [PubController],
  providers: [Capacity, Drops, Feeds, Intake, OwnFeed, PubIdentity, Blobs, PubServer],
})
export class SsbPubModule {}
