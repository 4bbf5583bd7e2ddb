import { type ClientStore, RECORD_CHARACTERS } from '../storage/client-store.js';
import { spareItem } from '../storage/fair-bound.js';
import { SharedTable } from '../storage/shared-table.js';
import type { FeedItem } from './feed.js';

/** Browsers give a site about five million characters. */
const MOST_KEPT = { messages: 200, characters: 1_000_000 };

export interface UnopenedMessage {
  readonly item: FeedItem;
  /** For a file, which stays on the relays: its id at each, by URL. */
  readonly uploadIDs: Record<string, string | undefined>;
}

const charactersOf = ({ item }: UnopenedMessage): number =>
  item.data.length + item.nonce.length + RECORD_CHARACTERS;

/** Copies of mail that was acknowledged before its sender's key was known. */
export class UnopenedMail extends SharedTable<UnopenedMessage> {
  constructor(private readonly store: ClientStore) {
    // Not by the clock, so that two instances which keep one message give it the same place.
    super(store, 'unopened', (last) => last + 1);
  }

  async keep(id: string, message: UnopenedMessage): Promise<void> {
    await this.refresh();
    await this.store.withRoom(charactersOf(message), () => this.set(id, message));
    for (let spare = this.#spareId(); spare !== undefined; spare = this.#spareId()) await this.delete(spare);
  }

  #spareId(): string | undefined {
    return spareItem(
      this.entries(),
      MOST_KEPT,
      ([, { item }]) => item.from,
      ([, message]) => charactersOf(message),
    )?.[0];
  }
}
