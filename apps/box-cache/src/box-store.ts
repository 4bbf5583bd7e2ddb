// A box is one mailbox of the engine. It has one sender, so making room in it only ever costs that sender.
import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret } from '@waystation/crypto';
import {
  Engine,
  EngineFullError,
  type Entry,
  type EntryId,
  LABEL_BYTES,
  SENDER_BYTES,
} from '@waystation/engine';
import { addressGroup } from '@waystation/net';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes, type Payer, SeenRecipients } from '@waystation/storage';
import { BOX_ID_BYTES, messageIdOf } from '@waystation/telehash';
import type { Box } from '@waystation/telehash-cluster';
import { BoxIndex } from './box-index.js';
import { boxName, recipientName } from './box-names.js';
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
    private readonly seenRecipients: SeenRecipients,
    private readonly secret: ClusterSecret,
    private readonly index: BoxIndex,
  ) {}

  /** Rejects with `EngineFullError` when the relay, or a share of it, is full. */
  async store(mail: BoxMessage, deadlineMs?: number): Promise<StoreOutcome> {
    const { message, ttlSeconds = Infinity } = mail;
    const ttlMs = Math.min(Math.ceil(ttlSeconds * 1000), this.settings.boxTtl);
    if (ttlMs === 0) return 'expired_on_arrival';
    if (message.length > this.settings.boxSize) return 'message_too_large';
    const payer = this.#payerOf(mail, mail.sender, addressGroup(mail.senderIp));
    const mailbox = boxName(this.secret, mail);
    const id = this.#entryOf(mail, messageIdOf(mail.boxId, message));
    // Asked first, so that a message without room leaves no listing behind. A repeat needs none.
    await this.metered.expectRoom(this.#costOf(message), payer).catch(async (error: unknown) => {
      if (!(error instanceof EngineFullError) || !(await this.engine.mailboxes.lookUp(mailbox, id))) {
        throw error;
      }
    });
    const listing = await this.index.add(mail, ttlMs, payer, () => this.#holdsMail(mail));
    if (!listing) return 'too_many_boxes';

    const entry = { ...id, body: message, size: message.length, ttlMs, owner: payer.recipient, deadlineMs };
    const quota = { entries: MAX_MESSAGES_PER_BOX, bytes: this.settings.boxSize, evictOldest: true };
    if (!(await this.metered.append(mailbox, entry, quota, payer))) {
      return 'message_too_large';
    }
    if (!(await this.index.has(mail, listing))) {
      await this.index.restore(mail, this.settings.boxTtl, payer);
    }
    return 'stored';
  }

  /** Without a message id, empties the box. */
  async remove(box: Box, messageId: Buffer | undefined, deadlineMs?: number): Promise<void> {
    const mailbox = boxName(this.secret, box);
    if (!messageId) await this.metered.clear(mailbox, deadlineMs);
    else if ((await this.metered.remove(mailbox, [this.#entryOf(box, messageId)], deadlineMs)).count > 0) {
      return;
    }
    await this.index.remove(box);
    // The sender is not known here, so the box itself pays.
    if (await this.#holdsMail(box)) {
      await this.index.restore(box, this.settings.boxTtl, this.#payerOf(box, box.boxId, ''));
    }
  }

  read(box: Box, after: number): Promise<Entry[]> {
    return this.engine.mailboxes.read(boxName(this.secret, box), { ...PAGE, after });
  }

  /** For a recipient that has just linked: the ids of its boxes. It is no stranger from now on. */
  async list(recipient: string, address: () => Promise<string>): Promise<Buffer[]> {
    const boxIds = await this.index.list(recipient);
    await this.seenRecipients.markSeen(recipientName(this.secret, recipient), {
      address,
      hasMail: boxIds.length > 0,
    });
    return boxIds;
  }

  /** The most that a message adds: itself and its listing, each in a new mailbox, and its payer's two tallies. */
  #costOf(message: Buffer): number {
    const { costs } = this.engine;
    return (
      costs.entryBytes(message.length) +
      costs.entryBytes(BOX_ID_BYTES) +
      2 * (costs.mailboxBytes + costs.tallyBytes)
    );
  }

  async #holdsMail(box: Box): Promise<boolean> {
    return (await this.engine.mailboxes.summary(boxName(this.secret, box))).count > 0;
  }

  #payerOf({ recipient }: Box, sender: Payer['sender'], address: string): Payer {
    return { sender, address, recipient: recipientName(this.secret, recipient), isFile: false };
  }

  #entryOf({ recipient, boxId }: Box, messageId: Buffer): EntryId {
    return {
      label: this.secret.hash(LABEL_BYTES, 'telehash message', recipient, boxId, messageId),
      sender: this.secret.hash(SENDER_BYTES, 'telehash message sender', recipient, boxId),
    };
  }
}
