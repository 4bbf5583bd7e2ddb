// Relays keep rules only in memory. So the client stores them, and gives them to a relay again at each login.
import { MAX_RULED_SENDERS } from '@waystation/zax/portable';
import pLimit, { type LimitFunction } from 'p-limit';
import type { RuledSender, SenderRules } from '../api.js';
import { ClientError } from '../error.js';
import type { Contacts } from '../keys/contacts.js';
import { hpkOf, parseKey } from '../keys/keys.js';
import type { RelayCommand, RelayConnection } from '../relay/relay-connection.js';
import type { StoredTable } from '../storage/state.js';

const RECORD_ID = 'current';

/** By hpk, as the relay takes them. */
export interface RulesRecord {
  readonly blocked: string[];
  readonly approved?: string[];
}

export class StoredSenderRules {
  /** One delivery at a time to each relay, so that older rules cannot arrive last. */
  readonly #locks = new Map<RelayConnection, LimitFunction>();

  constructor(
    private readonly table: StoredTable<RulesRecord>,
    private readonly contacts: Contacts,
  ) {}

  async replace({ blocked = [], approved }: SenderRules): Promise<void> {
    const record = { blocked: this.#hpksOf(blocked), approved: approved && this.#hpksOf(approved) };
    const count = record.blocked.length + (record.approved?.length ?? 0);
    if (count > MAX_RULED_SENDERS) {
      throw new ClientError('bad-argument', `The rules name ${count} senders, over ${MAX_RULED_SENDERS}.`);
    }
    await this.table.set(RECORD_ID, record);
  }

  /** Gives a relay the rules, if any were ever set and it takes them. */
  deliverTo(relay: RelayConnection, send: (command: RelayCommand) => Promise<unknown>): Promise<void> {
    const inTurn = this.#locks.get(relay) ?? pLimit(1);
    this.#locks.set(relay, inTurn);
    return inTurn(async () => {
      const record = this.table.get(RECORD_ID);
      if (record && relay.offers('sender-rules')) await send({ ...record, cmd: 'setSenderRules' });
    });
  }

  #hpksOf(senders: readonly RuledSender[]): string[] {
    const hpkOfSender = (sender: RuledSender): string =>
      // An hpk has the form of a key.
      typeof sender === 'string' ? hpkOf(this.contacts.resolve(sender)) : parseKey(sender.senderHpk);
    return [...new Set(senders.map(hpkOfSender))];
  }
}
