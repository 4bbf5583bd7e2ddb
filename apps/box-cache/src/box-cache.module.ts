import { Module } from '@nestjs/common';
import { WakeModule } from '@waystation/wake';
import { BoxCache } from './box-cache.js';
import { BoxIndex } from './box-index.js';
import { BoxStore } from './box-store.js';
import { RequestQueues } from './request-queues.js';

@Module({ imports: [WakeModule], providers: [BoxCache, BoxIndex, BoxStore, RequestQueues] })
export class BoxCacheModule {}
