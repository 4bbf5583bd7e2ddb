import type { ClusterSecret, Name } from '@waystation/crypto';
import type { Box } from '@waystation/telehash-cluster';

export const boxName = (secret: ClusterSecret, { recipient, boxId }: Box): Name =>
  secret.name('telehash box', recipient, boxId);

export const indexName = (secret: ClusterSecret, recipient: string): Name =>
  secret.name('telehash box index', recipient);

/** What a recipient is marked as seen under. It is the owner of its index and of its boxes. */
export const recipientName = (secret: ClusterSecret, recipient: string): Name =>
  secret.name('telehash recipient', recipient);
