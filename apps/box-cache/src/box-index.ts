// A recipient's index is a mailbox with an entry for each of its boxes, which lives as long as the mail.
// An entry's label stands for the box, and its sender for the address that the box was started from.
import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import {
  Engine,
  type Entry,
  type EntryId,
  LABEL_BYTES,
  type NewEntry,
  type Quota,
  SENDER_BYTES,
} from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes, type Payer } from '@waystation/storage';
import { BOX_ID_BYTES } from '@waystation/telehash';
import type { Box } from '@waystation/telehash-cluster';
import { indexName } from './box-names.js';
import type { BoxCacheSettings } from './settings.js';

/** The most boxes from one address once half of an index is taken. It goes by address, since identities cost nothing. */
const BOXES_PER_ADDRESS_WHEN_CROWDED = 4;

@Injectable()
export class BoxIndex {
  constructor(
    @Inject(SETTINGS) private readonly settings: BoxCacheSettings,
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
  ) {}

  async list(recipient: string): Promise<Buffer[]> {
    // A restored box can have two entries.
    const entries = await this.#entries(recipient);
    return [...new Map(entries.map(({ body }) => [body.toString('hex'), body])).values()];
  }

  /** Lists the box for at least `ttlMs`, and gives its entry. Undefined if there is no room for another box. */
  async add(
    box: Box,
    ttlMs: number,
    payer: Payer,
    holdsMail: () => Promise<boolean>,
  ): Promise<EntryId | undefined> {
    const index = this.#nameOf(box.recipient);
    const here = this.#idOf(box, payer);
    let id = here;
    let leftMs = await this.#leftMs(box, id);
    if (leftMs === undefined && (await holdsMail())) {
      // Its sender has moved to another address.
      id = (await this.#entries(box.recipient)).find(({ label }) => label.equals(here.label)) ?? here;
      leftMs = await this.#leftMs(box, id);
    }
    if ((leftMs ?? 0) >= ttlMs) return id;

    const { boxesPerRecipient, rateLimits: limitsAddresses } = this.settings;
    const append = (quota: Quota) => this.metered.append(index, entryOf(box, id, ttlMs, payer), quota, payer);
    const added =
      leftMs !== undefined || !limitsAddresses
        ? await append(roomFor(boxesPerRecipient))
        : (await append(roomFor(boxesPerRecipient, BOXES_PER_ADDRESS_WHEN_CROWDED))) ||
          (await append(roomFor(Math.ceil(boxesPerRecipient / 2))));
    return added ? id : undefined;
  }

  async has(box: Box, id: EntryId): Promise<boolean> {
    return (await this.#leftMs(box, id)) !== undefined;
  }

  /** Lists a box whose mail is already stored, and which no limit may therefore refuse. */
  async restore(box: Box, ttlMs: number, payer: Payer): Promise<void> {
    const entry = entryOf(box, this.#idOf(box, payer), ttlMs, payer);
    await this.metered.repair(this.#nameOf(box.recipient), entry, roomFor(this.#mostEntries), payer);
  }

  async remove(box: Box): Promise<void> {
    await this.metered.remove(this.#nameOf(box.recipient), [{ label: this.#labelOf(box) }]);
  }

  /** Leaves room for restored entries. */
  get #mostEntries(): number {
    return 2 * this.settings.boxesPerRecipient;
  }

  async #leftMs({ recipient }: Box, id: EntryId): Promise<number | undefined> {
    return (await this.engine.mailboxes.lookUp(this.#nameOf(recipient), id))?.remainingMs;
  }

  #entries(recipient: string): Promise<Entry[]> {
    const limit = this.#mostEntries;
    return this.engine.mailboxes.read(this.#nameOf(recipient), { limit, maxBytes: limit * BOX_ID_BYTES });
  }

  #nameOf(recipient: string): Name {
    return indexName(this.secret, recipient);
  }

  #labelOf({ recipient, boxId }: Box): Buffer {
    return this.secret.hash(LABEL_BYTES, 'telehash index entry', recipient, boxId, '');
  }

  #idOf(box: Box, { address }: Payer): EntryId {
    const sender = this.secret.hash(SENDER_BYTES, 'telehash index address', box.recipient, address);
    return { label: this.#labelOf(box), sender };
  }
}

function entryOf({ boxId }: Box, { label, sender }: EntryId, ttlMs: number, { recipient }: Payer): NewEntry {
  return { label, sender, body: boxId, size: BOX_ID_BYTES, ttlMs, owner: recipient };
}

function roomFor(entries: number, senderEntries = entries): Quota {
  return { entries, senderEntries, bytes: entries * BOX_ID_BYTES };
}
