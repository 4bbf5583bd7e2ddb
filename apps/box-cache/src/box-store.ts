// A box is one mailbox of the engine. It has one sender, so making room in it only ever costs that sender.
// Each recipient also has an index: a mailbox with an entry for each of its boxes, which lives as long as the mail.
import type { ClusterSecret, Name } from '@waystation/crypto';
import { type Entry, type EntryId, LABEL_BYTES, type Mailboxes, SENDER_BYTES } from '@waystation/engine';
import { type MeteredMailboxes, type Payer, addressGroup } from '@waystation/service';
import { BOX_ID_BYTES, messageIdOf } from '@waystation/telehash';

const MAX_MESSAGES_PER_BOX = 10_000;
/** One reply on the bus. A larger message comes alone. */
const PAGE = { limit: 128, maxBytes: 64 * 1024 };

export interface BoxLimits {
  readonly boxBytes: number;
  readonly boxesPerRecipient: number;
  readonly maxTtlMs: number;
}

export interface Box {
  readonly recipient: string;
  readonly boxId: Buffer;
}

export interface Letter extends Box {
  readonly sender: string;
  readonly senderIp: string;
  readonly ttlSeconds: number | undefined;
  readonly message: Buffer;
}

export type Outcome = 'stored' | 'message_too_large' | 'too_many_boxes' | 'expired_on_arrival';

/** Calls for one recipient must not overlap, or a box and its entry in the index could part. */
export class BoxStore {
  constructor(
    private readonly mailboxes: Mailboxes,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
    readonly limits: BoxLimits,
  ) {}

  /** Rejects with `EngineFullError` when the relay, or a share of it, is full. */
  async store(letter: Letter): Promise<Outcome> {
    const { message, ttlSeconds = Infinity } = letter;
    const ttlMs = Math.min(Math.ceil(ttlSeconds * 1000), this.limits.maxTtlMs);
    if (ttlMs === 0) return 'expired_on_arrival';
    if (message.length > this.limits.boxBytes) return 'message_too_large';
    const payer = {
      sender: letter.sender,
      address: addressGroup(letter.senderIp),
      recipient: this.#acquaintanceOf(letter.recipient),
      isFile: false,
    };
    await this.metered.expectRoom(message.length, payer);
    if (!(await this.#index(letter, ttlMs, payer))) return 'too_many_boxes';

    const id = this.#entryOf(letter, messageIdOf(letter.boxId, message));
    const entry = { ...id, body: message, size: message.length, ttlMs };
    const quota = { entries: MAX_MESSAGES_PER_BOX, bytes: this.limits.boxBytes, evictOldest: true };
    return (await this.metered.append(this.#mailboxOf(letter), entry, quota, payer))
      ? 'stored'
      : 'message_too_large';
  }

  /** Without a message id, empties the box. */
  async remove(box: Box, messageId: Buffer | undefined): Promise<void> {
    const mailbox = this.#mailboxOf(box);
    if (!messageId) await this.metered.clear(mailbox);
    else if ((await this.metered.remove(mailbox, [this.#entryOf(box, messageId)])) > 0) return;
    await this.metered.remove(this.#indexOf(box.recipient), [this.#entryOf(box)]);
  }

  read(box: Box, after: number): Promise<Entry[]> {
    return this.mailboxes.read(this.#mailboxOf(box), { ...PAGE, after });
  }

  /** For a recipient that has just linked: the ids of its boxes. It is no stranger from now on. */
  async list(recipient: string): Promise<Buffer[]> {
    const page = {
      limit: this.limits.boxesPerRecipient,
      maxBytes: this.limits.boxesPerRecipient * BOX_ID_BYTES,
    };
    const [entries] = await Promise.all([
      this.mailboxes.read(this.#indexOf(recipient), page),
      this.metered.meet(this.#acquaintanceOf(recipient)),
    ]);
    return entries.map(({ body }) => body);
  }

  /** False if the recipient has no room for another box. */
  async #index(box: Box, ttlMs: number, payer: Payer): Promise<boolean> {
    const [index, id] = [this.#indexOf(box.recipient), this.#entryOf(box)];
    if (((await this.mailboxes.remainingMs(index, id)) ?? 0) >= ttlMs) return true;
    const entries = this.limits.boxesPerRecipient;
    const entry = { ...id, body: box.boxId, size: BOX_ID_BYTES, ttlMs };
    return this.metered.append(index, entry, { entries, bytes: entries * BOX_ID_BYTES }, payer);
  }

  #mailboxOf({ recipient, boxId }: Box): Name {
    return this.secret.name('telehash box', recipient, boxId);
  }

  #indexOf(recipient: string): Name {
    return this.secret.name('telehash box index', recipient);
  }

  #acquaintanceOf(recipient: string): Name {
    return this.secret.name('telehash recipient', recipient);
  }

  /** The id of a message in its box, or of a box in its index. The two cannot be matched up. */
  #entryOf({ recipient, boxId }: Box, messageId?: Buffer): EntryId {
    const purpose = messageId ? 'telehash message' : 'telehash index entry';
    return {
      label: this.secret.hash(LABEL_BYTES, purpose, recipient, boxId, messageId ?? ''),
      sender: this.secret.hash(SENDER_BYTES, `${purpose} sender`, recipient, boxId),
    };
  }
}
