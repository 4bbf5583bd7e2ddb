import { type ClientStore, RECORD_CHARACTERS } from '../storage/client-store.js';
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
    super(store, 'unopened');
  }

  /** Room is made at the cost of the sender that has most, so that a flood pushes out only itself. */
  async keep(id: string, message: UnopenedMessage): Promise<void> {
    await this.refresh();
    await this.store.withRoom(charactersOf(message), () => this.set(id, message));
    for (let spare = this.#spareId(); spare !== undefined; spare = this.#spareId()) await this.delete(spare);
  }

  #spareId(): string | undefined {
    const entries = this.entries();
    const isOverCount = entries.length > MOST_KEPT.messages;
    const characters = entries.reduce((sum, [, message]) => sum + charactersOf(message), 0);
    if (!isOverCount && characters <= MOST_KEPT.characters) return undefined;
    const held = new Map<string, number>();
    for (const [, message] of entries) {
      held.set(
        message.item.from,
        (held.get(message.item.from) ?? 0) + (isOverCount ? 1 : charactersOf(message)),
      );
    }
    const most = Math.max(...held.values());
    return entries.find(([, { item }]) => held.get(item.from) === most)?.[0];
  }
}
