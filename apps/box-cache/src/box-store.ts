// A box is one mailbox of the engine. It has one sender, so making room in it only ever costs that sender.
import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Engine, type Entry, type EntryId, LABEL_BYTES, SENDER_BYTES } from '@waystation/engine';
import { addressGroup } from '@waystation/net';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes, type Payer } from '@waystation/storage';
import { messageIdOf } from '@waystation/telehash';
import type { Box } from '@waystation/telehash-cluster';
import { BoxIndex } from './box-index.js';
import type { BoxCacheSettings } from './settings.js';

const MAX_MESSAGES_PER_BOX = 10_000;
/** One reply on the bus. A larger message comes alone. */
const PAGE = { limit: 128, maxBytes: 64 * 1024 };

export interface BoxMessage extends Box {
  readonly sender: string;
  readonly senderIp: string;
  readonly ttlSeconds: number | undefined;
  readonly message: Buffer;
}

export type StoreOutcome = 'stored' | 'message_too_large' | 'too_many_boxes' | 'expired_on_arrival';

/**
 * Two box-caches may work on one box at once. A store and a removal each write first and then look at what the
 * other writes, so whichever comes last sees that a box with mail is missing from the index, and restores it.
 */
@Injectable()
export class BoxStore {
  constructor(
    @Inject(SETTINGS) private readonly settings: BoxCacheSettings,
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
    private readonly index: BoxIndex,
  ) {}

  /** Rejects with `EngineFullError` when the relay, or a share of it, is full. */
  async store(mail: BoxMessage): Promise<StoreOutcome> {
    const { message, ttlSeconds = Infinity } = mail;
    const ttlMs = Math.min(Math.ceil(ttlSeconds * 1000), this.settings.boxTtl);
    if (ttlMs === 0) return 'expired_on_arrival';
    if (message.length > this.settings.boxSize) return 'message_too_large';
    const payer = this.#payerOf(mail, mail.sender, addressGroup(mail.senderIp));
    await this.metered.expectRoom(message.length, payer);
    const listing = await this.index.add(mail, ttlMs, payer, () => this.#holdsMail(mail));
    if (!listing) return 'too_many_boxes';

    const id = this.#entryOf(mail, messageIdOf(mail.boxId, message));
    const entry = { ...id, body: message, size: message.length, ttlMs };
    const quota = { entries: MAX_MESSAGES_PER_BOX, bytes: this.settings.boxSize, evictOldest: true };
    if (!(await this.metered.append(this.#mailboxOf(mail), entry, quota, payer))) {
      return 'message_too_large';
    }
    if (!(await this.index.has(mail, listing))) {
      await this.index.restore(mail, this.settings.boxTtl, payer);
    }
    return 'stored';
  }

  /** Without a message id, empties the box. */
  async remove(box: Box, messageId: Buffer | undefined): Promise<void> {
    const mailbox = this.#mailboxOf(box);
    if (!messageId) await this.metered.clear(mailbox);
    else if ((await this.metered.remove(mailbox, [this.#entryOf(box, messageId)])) > 0) return;
    await this.index.remove(box);
    // The sender is not known here, so the box itself pays.
    if (await this.#holdsMail(box)) {
      await this.index.restore(box, this.settings.boxTtl, this.#payerOf(box, box.boxId, ''));
    }
  }

  read(box: Box, after: number): Promise<Entry[]> {
    return this.engine.mailboxes.read(this.#mailboxOf(box), { ...PAGE, after });
  }

  /** For a recipient that has just linked: the ids of its boxes. It is no stranger from now on. */
  async list(recipient: string): Promise<Buffer[]> {
    const [boxIds] = await Promise.all([
      this.index.list(recipient),
      this.metered.markSeen(this.#seenNameOf(recipient)),
    ]);
    return boxIds;
  }

  async #holdsMail(box: Box): Promise<boolean> {
    return (await this.engine.mailboxes.summary(this.#mailboxOf(box))).count > 0;
  }

  #payerOf({ recipient }: Box, sender: Payer['sender'], address: string): Payer {
    return { sender, address, recipient: this.#seenNameOf(recipient), isFile: false };
  }

  #mailboxOf({ recipient, boxId }: Box): Name {
    return this.secret.name('telehash box', recipient, boxId);
  }

  #seenNameOf(recipient: string): Name {
    return this.secret.name('telehash recipient', recipient);
  }

  #entryOf({ recipient, boxId }: Box, messageId: Buffer): EntryId {
    return {
      label: this.secret.hash(LABEL_BYTES, 'telehash message', recipient, boxId, messageId),
      sender: this.secret.hash(SENDER_BYTES, 'telehash message sender', recipient, boxId),
    };
  }
}
