// A box is one mailbox of the engine. It has one sender, so making room in it only ever costs that sender.
import type { ClusterSecret, Name } from '@waystation/crypto';
import { type Entry, type EntryId, LABEL_BYTES, type Mailboxes, SENDER_BYTES } from '@waystation/engine';
import { addressGroup } from '@waystation/net';
import type { MeteredMailboxes, Payer } from '@waystation/storage';
import { messageIdOf } from '@waystation/telehash';
import { type Box, BoxIndex, type IndexLimits } from './box-index.js';

const MAX_MESSAGES_PER_BOX = 10_000;
/** One reply on the bus. A larger message comes alone. */
const PAGE = { limit: 128, maxBytes: 64 * 1024 };

export interface BoxLimits extends IndexLimits {
  readonly boxBytes: number;
  readonly maxTtlMs: number;
}

export interface Letter extends Box {
  readonly sender: string;
  readonly senderIp: string;
  readonly ttlSeconds: number | undefined;
  readonly message: Buffer;
}

export type Outcome = 'stored' | 'message_too_large' | 'too_many_boxes' | 'expired_on_arrival';

/**
 * Two box-caches may work on one box at once. A store and a removal each write first and then look at what the
 * other writes, so whichever comes last sees that a box with mail is missing from the index, and restores it.
 */
export class BoxStore {
  readonly #index: BoxIndex;

  constructor(
    private readonly mailboxes: Mailboxes,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
    readonly limits: BoxLimits,
  ) {
    this.#index = new BoxIndex(mailboxes, metered, secret, limits);
  }

  /** Rejects with `EngineFullError` when the relay, or a share of it, is full. */
  async store(letter: Letter): Promise<Outcome> {
    const { message, ttlSeconds = Infinity } = letter;
    const ttlMs = Math.min(Math.ceil(ttlSeconds * 1000), this.limits.maxTtlMs);
    if (ttlMs === 0) return 'expired_on_arrival';
    if (message.length > this.limits.boxBytes) return 'message_too_large';
    const payer = this.#payerOf(letter, letter.sender, addressGroup(letter.senderIp));
    await this.metered.expectRoom(message.length, payer);
    const listing = await this.#index.add(letter, ttlMs, payer, () => this.#holdsMail(letter));
    if (!listing) return 'too_many_boxes';

    const id = this.#entryOf(letter, messageIdOf(letter.boxId, message));
    const entry = { ...id, body: message, size: message.length, ttlMs };
    const quota = { entries: MAX_MESSAGES_PER_BOX, bytes: this.limits.boxBytes, evictOldest: true };
    if (!(await this.metered.append(this.#mailboxOf(letter), entry, quota, payer))) {
      return 'message_too_large';
    }
    if (!(await this.#index.has(letter, listing))) {
      await this.#index.restore(letter, this.limits.maxTtlMs, payer);
    }
    return 'stored';
  }

  /** Without a message id, empties the box. */
  async remove(box: Box, messageId: Buffer | undefined): Promise<void> {
    const mailbox = this.#mailboxOf(box);
    if (!messageId) await this.metered.clear(mailbox);
    else if ((await this.metered.remove(mailbox, [this.#entryOf(box, messageId)])) > 0) return;
    await this.#index.remove(box);
    // The sender is not known here, so the box itself pays.
    if (await this.#holdsMail(box)) {
      await this.#index.restore(box, this.limits.maxTtlMs, this.#payerOf(box, box.boxId, ''));
    }
  }

  read(box: Box, after: number): Promise<Entry[]> {
    return this.mailboxes.read(this.#mailboxOf(box), { ...PAGE, after });
  }

  /** For a recipient that has just linked: the ids of its boxes. It is no stranger from now on. */
  async list(recipient: string): Promise<Buffer[]> {
    const [boxIds] = await Promise.all([
      this.#index.list(recipient),
      this.metered.markSeen(this.#seenNameOf(recipient)),
    ]);
    return boxIds;
  }

  async #holdsMail(box: Box): Promise<boolean> {
    return (await this.mailboxes.summary(this.#mailboxOf(box))).count > 0;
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
