import type { ClusterSecret, Name } from '@waystation/crypto';
import { SENDER_BYTES } from '@waystation/engine';

export const mailboxName = (secret: ClusterSecret, hpk: Buffer): Name => secret.name('zax mailbox', hpk);

/** Stands for a sender in one mailbox, and differs in every other. */
export const senderTag = (secret: ClusterSecret, mailbox: Name, hpk: Buffer): Buffer =>
  secret.hash(SENDER_BYTES, 'zax sender', mailbox, hpk);
