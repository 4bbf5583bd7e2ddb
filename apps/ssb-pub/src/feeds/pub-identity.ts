import { Injectable } from '@nestjs/common';
import { ClusterSecret } from '@waystation/crypto';
import { DurableStore } from '@waystation/engine';
import {
  type ClassicContent,
  type SsbIdentity,
  createClassic,
  createIdentity,
} from '@waystation/scuttlebutt';
import type { FeedEntry, FeedHead } from './feed-table.js';
import { classicEntry } from './formats.js';

/** The key is tied to the store, so that a pub that has lost its feed cannot begin it again and fork it. */
@Injectable()
export class PubIdentity {
  readonly keys: SsbIdentity;
  readonly id: string;

  constructor(secret: ClusterSecret, store: DurableStore) {
    this.keys = createIdentity(secret.hash(32, 'ssb pub key', store.seed));
    this.id = this.keys.id;
  }

  sign(head: FeedHead, content: ClassicContent): FeedEntry {
    const previous = head.sequence > 0 ? head : undefined;
    return classicEntry(createClassic({ keys: this.keys, previous, content }));
  }
}
