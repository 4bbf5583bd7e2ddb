// Whose keys we know. A relay names a sender only by hpk, and mail cannot be opened without the key.
import type { Contact } from '../api.js';
import { expectString } from '../arguments.js';
import { ClientError, messageOf } from '../error.js';
import type { ChangeMarker } from '../storage/change-marker.js';
import { type ClientStore, RECORD_CHARACTERS } from '../storage/client-store.js';
import { LazyTable } from '../storage/lazy-table.js';
import { SharedTable } from '../storage/shared-table.js';
import { ChangeNotifier } from '../waiting.js';
import { digestOf } from './box.js';
import { hpkOf, parseKey } from './keys.js';

const MAX_REMEMBERED_KEYS = 1000;

export class Contacts {
  /** Told when a key may have become known. */
  readonly changed = new ChangeNotifier();
  readonly #named: SharedTable<Contact>;
  /** Keys that we wrote to or were introduced to. */
  readonly #remembered: LazyTable<string>;
  readonly #rememberedChanges: ChangeMarker;
  #rememberedRevision = 0;
  #index = { revision: -1, byHpk: new Map<string, Contact>() };

  constructor(private readonly store: ClientStore) {
    this.#named = new SharedTable(store, 'contacts');
    this.#remembered = new LazyTable(store, 'keys', MAX_REMEMBERED_KEYS);
    this.#rememberedChanges = store.changeMarker('keys');
  }

  /** Rises whenever a key may have become known. */
  get revision(): number {
    return this.#named.revision + this.#rememberedRevision;
  }

  /** Takes in what other instances have stored. */
  async refresh(): Promise<void> {
    const { revision } = this;
    await this.#named.refresh();
    await this.#rememberedChanges.ifChanged(() => {
      this.#rememberedRevision++;
    });
    if (revision !== this.revision) this.changed.notify();
  }

  list(): Contact[] {
    return this.#named.entries().map(([, contact]) => ({ ...contact }));
  }

  async add(name: string, publicKey: string): Promise<void> {
    if (!name) throw new ClientError('bad-argument', 'A contact needs a name.');
    await this.store.withRoom(RECORD_CHARACTERS, () => this.#named.set(digestOf(name), { name, publicKey }));
    this.changed.notify();
  }

  remove(name: string): Promise<void> {
    return this.#named.delete(digestOf(name));
  }

  async rememberKey(publicKey: string): Promise<void> {
    const id = digestOf(hpkOf(publicKey));
    if (await this.#remembered.get(id)) return;
    await this.store.withRoom(RECORD_CHARACTERS, () => this.#remembered.set(id, publicKey));
    this.#rememberedRevision++;
    await this.#rememberedChanges.announce();
    this.changed.notify();
  }

  /** A key is never read as a name, so that a contact who chose their own name cannot take another's mail. */
  async resolve(to: string): Promise<string> {
    expectString('The recipient', to);
    try {
      return parseKey(to);
    } catch (error) {
      await this.refresh();
      const contact = this.#named.get(digestOf(to));
      if (contact) return contact.publicKey;
      throw new ClientError('bad-key', `The recipient is neither a contact nor a key. ${messageOf(error)}`);
    }
  }

  async find(hpk: string): Promise<{ name?: string; publicKey?: string }> {
    if (!this.#withHpk(hpk)) await this.refresh();
    return this.#withHpk(hpk) ?? { publicKey: await this.#remembered.get(digestOf(hpk)) };
  }

  #withHpk(hpk: string): Contact | undefined {
    const { revision } = this.#named;
    if (this.#index.revision !== revision) {
      this.#index = {
        revision,
        byHpk: new Map(this.list().map((contact) => [hpkOf(contact.publicKey), contact])),
      };
    }
    return this.#index.byHpk.get(hpk);
  }
}
