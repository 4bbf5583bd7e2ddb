import type { Table } from '@waystation/engine';
import type { Membership } from './membership.js';
import { decodeJson, encodeJson, readAll, untilWritten } from './records.js';
import { Refusal } from './refusal.js';
import { isSignedBy } from './signature.js';

/** One label of a host name, since an alias may be served as a subdomain. */
const NAME = /^[a-z\d](?:[a-z\d-]{0,61}[a-z\d])?$/;
const MAX_PER_OWNER = 5;
const MAX_IN_ALL = 100_000;
const UNKNOWN = 'There is no such alias.';

export interface Alias {
  readonly owner: string;
  readonly signature: string;
}

const parseNames = (stored: Buffer | undefined): string[] => (stored ? (decodeJson(stored) as string[]) : []);

export class Aliases {
  constructor(
    private readonly table: Table,
    private readonly membership: Membership,
  ) {}

  get offered(): boolean {
    return this.membership.mode !== 'restricted';
  }

  async register(roomId: string, owner: string, name: string, signature: string): Promise<void> {
    if (!this.offered) throw new Refusal('A restricted room has no aliases.');
    if (!this.membership.isMember(owner)) throw new Refusal('Only members may register an alias.');
    if (!NAME.test(name)) throw new Refusal('An alias is 1 to 63 of a-z and 0-9, with hyphens only inside.');
    if (!isSignedBy(owner, `=room-alias-registration:${roomId}:${owner}:${name}`, signature)) {
      throw new Refusal('The signature is wrong.');
    }

    const aliasKey = `alias/${name}`;
    const ownerKey = `owner/${owner}`;
    await untilWritten(async () => {
      const [taken, owned, total] = await this.table.getMany([aliasKey, ownerKey, 'aliases']);
      const names = parseNames(owned);
      if (names.includes(name)) return true;
      if (taken) throw new Refusal('This alias is taken.');
      if (names.length >= MAX_PER_OWNER) throw new Refusal(`An id may have ${MAX_PER_OWNER} aliases.`);
      if (Number(total?.toString()) >= MAX_IN_ALL) {
        throw new Refusal('The room has no space for more aliases.');
      }
      return this.table.commit({
        expect: [
          [aliasKey, undefined],
          [ownerKey, owned],
        ],
        put: [
          [aliasKey, encodeJson({ owner, signature })],
          [ownerKey, encodeJson([...names, name])],
        ],
        add: [['aliases', 1]],
      });
    });
  }

  /** With `by`, only that id's own alias. */
  async revoke(name: string, by?: string): Promise<void> {
    await untilWritten(async () => {
      const stored = await this.#stored(name);
      const { owner } = decodeJson(stored) as Alias;
      if (by !== undefined && by !== owner) throw new Refusal("This alias is someone else's.");
      const aliasKey = `alias/${name}`;
      const ownerKey = `owner/${owner}`;
      const owned = await this.table.get(ownerKey);
      const rest = parseNames(owned).filter((other) => other !== name);
      return this.table.commit({
        expect: [
          [aliasKey, stored],
          [ownerKey, owned],
        ],
        put: rest.length > 0 ? [[ownerKey, encodeJson(rest)]] : [],
        delete: rest.length > 0 ? [aliasKey] : [aliasKey, ownerKey],
        add: [['aliases', -1]],
      });
    });
  }

  /** The alias of someone who is no longer a member stays taken, but leads nowhere. */
  async resolve(name: string): Promise<Alias> {
    const alias = decodeJson(await this.#stored(name)) as Alias;
    if (!this.#shows(alias.owner)) throw new Refusal(UNKNOWN);
    return alias;
  }

  async of(owner: string): Promise<string[]> {
    return this.#shows(owner) ? parseNames(await this.table.get(`owner/${owner}`)) : [];
  }

  async list(): Promise<{ name: string; owner: string }[]> {
    const stored = await readAll(this.table, 'alias/');
    return [...stored].map(([name, bytes]) => ({ name, owner: (decodeJson(bytes) as Alias).owner }));
  }

  #shows(owner: string): boolean {
    return this.offered && this.membership.isMember(owner);
  }

  async #stored(name: string): Promise<Buffer> {
    const stored = NAME.test(name) && (await this.table.get(`alias/${name}`));
    if (!stored) throw new Refusal(UNKNOWN);
    return stored;
  }
}
