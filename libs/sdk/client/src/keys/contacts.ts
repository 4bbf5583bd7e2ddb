// Whose keys we know. A relay names a sender only by hpk, and mail cannot be opened without the key.
import type { Contact } from '../api.js';
import { ClientError, messageOf } from '../error.js';
import type { StoredTable } from '../storage/state.js';
import { digestOf } from './box.js';
import { hpkOf, parseKey } from './keys.js';

export class Contacts {
  #byHpk?: Map<string, Contact>;

  constructor(
    private readonly named: StoredTable<Contact>,
    /** Keys that we wrote to or were introduced to. */
    private readonly remembered: StoredTable<string>,
  ) {}

  list(): Contact[] {
    return this.named.entries().map(([, contact]) => ({ ...contact }));
  }

  async add(name: string, publicKey: string): Promise<void> {
    if (!name) throw new ClientError('bad-argument', 'A contact needs a name.');
    this.#byHpk = undefined;
    await this.named.set(digestOf(name), { name, publicKey });
  }

  async remove(name: string): Promise<void> {
    this.#byHpk = undefined;
    await this.named.delete(digestOf(name));
  }

  async rememberKey(publicKey: string): Promise<void> {
    const id = digestOf(hpkOf(publicKey));
    if (!this.remembered.get(id)) await this.remembered.set(id, publicKey);
  }

  /** A key is never read as a name, so that a contact who chose their own name cannot take another's mail. */
  resolve(to: string): string {
    try {
      return parseKey(to);
    } catch (error) {
      const contact = this.named.get(digestOf(to));
      if (contact) return contact.publicKey;
      throw new ClientError('bad-key', `The recipient is neither a contact nor a key. ${messageOf(error)}`);
    }
  }

  find(hpk: string): { name?: string; publicKey?: string } {
    this.#byHpk ??= new Map(this.list().map((contact) => [hpkOf(contact.publicKey), contact]));
    return this.#byHpk.get(hpk) ?? { publicKey: this.remembered.get(digestOf(hpk)) };
  }
}
