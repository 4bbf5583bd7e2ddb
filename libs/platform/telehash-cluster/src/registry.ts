// What the telehash roles keep in the engine. A record is: version (1), then its fields.
import type { ClusterSecret, Name } from '@waystation/crypto';
import type { Key, Keys, Version } from '@waystation/engine';
import {
  type Field,
  type ValueOf,
  bytes,
  decode,
  encode,
  float,
  name,
  oneOf,
  optional,
  replica,
  struct,
  text,
} from '@waystation/engine/codec';
import { TOKEN_BYTES, type Token, split, tokenBytes } from '@waystation/telehash';
import { address } from './address.js';
import { token } from './token-field.js';

const RECORD_VERSION = 1;

/** Enough other writers in a row to show that retrying is no use. */
const MAX_WRITE_ATTEMPTS = 3;

const presence = struct({
  router: replica,
  /** Always one that the endpoint has proved. */
  address,
  routerToken: token,
  endpointToken: token,
  // With the rest, another router can start a handshake that the endpoint will accept.
  hashname: text,
  csid: oneOf('1a', '2a', '3a'),
  key: bytes,
  /** No `at` of this link is higher. It is set ahead, so that a keepalive needs no write. */
  atCeiling: float,
});

const route = struct({
  endpoint: name,
  /** Set when the token is a router's own, for its link with the endpoint. Otherwise it is bridged. */
  router: optional(replica),
  expiresAtMs: float,
});

/** Where an endpoint is linked. */
export type Presence = ValueOf<typeof presence>;

/** Where the channel packets with a token go. */
export type Route = ValueOf<typeof route>;

export interface Written<T> {
  readonly version: Version;
  /** What was found there, if it was not the expected write. */
  readonly replaced: T | undefined;
}

export interface WriteOptions<T> {
  readonly ttlMs: number;
  /** The write that is believed to be there, which saves a read. */
  readonly expected: Version | undefined;
  readonly mayReplace: (current: T) => boolean;
}

class Records<Id, T> {
  constructor(
    private readonly keys: Keys,
    private readonly layout: Field<T>,
    private readonly keyOf: (id: Id) => Key,
  ) {}

  /** A record of a version that this release cannot read counts as absent. */
  async get(id: Id): Promise<T | undefined> {
    const stored = await this.keys.get(this.keyOf(id));
    return stored && this.#decode(stored.value);
  }

  /** Undefined if the record there may not be replaced. */
  async write(
    id: Id,
    record: T,
    { ttlMs, expected, mayReplace }: WriteOptions<T>,
  ): Promise<Written<T> | undefined> {
    const key = this.keyOf(id);
    const value = encode([RECORD_VERSION], this.layout, record);
    let replaced: T | undefined;
    for (let attempt = 0; attempt < MAX_WRITE_ATTEMPTS; attempt++) {
      const version = await this.keys.compareAndSet(key, expected, value, { ttlMs });
      if (version) return { version, replaced };
      const current = await this.keys.get(key);
      expected = current?.version;
      replaced = current && this.#decode(current.value);
      if (replaced && !mayReplace(replaced)) break;
    }
    return undefined;
  }

  delete(id: Id, expected: Version): Promise<void> {
    return this.keys.delete(this.keyOf(id), expected);
  }

  async deleteIf(id: Id, matches: (current: T) => boolean): Promise<void> {
    const stored = await this.keys.get(this.keyOf(id));
    const current = stored && this.#decode(stored.value);
    if (current && matches(current)) await this.delete(id, stored.version);
  }

  #decode(value: Buffer): T | undefined {
    return value[0] === RECORD_VERSION ? decode(value, 1, this.layout) : undefined;
  }
}

export class Registry {
  readonly presences: Records<Name, Presence>;
  readonly routes: Records<Token, Route>;

  constructor(
    private readonly keys: Keys,
    private readonly secret: ClusterSecret,
  ) {
    this.presences = new Records(keys, presence, (endpoint) => ({ group: endpoint }));
    this.routes = new Records(keys, route, (id) => ({
      group: secret.name('telehash route', tokenBytes(id)),
    }));
  }

  /** How frames and records refer to an endpoint. */
  endpointOf(hashname: string): Name {
    return this.secret.name('telehash endpoint', hashname);
  }

  /** The tokens that are bridged to an endpoint, from the least recently renewed. */
  async routesTo(endpoint: Name): Promise<Token[]> {
    const value = (await this.keys.get(this.#routeListKey(endpoint)))?.value;
    if (value?.[0] !== RECORD_VERSION) return [];
    return split(value.subarray(1), TOKEN_BYTES)
      .filter(({ length }) => length === TOKEN_BYTES)
      .map((one) => one.toString('latin1') as Token);
  }

  async setRoutesTo(endpoint: Name, tokens: readonly Token[], ttlMs: number): Promise<void> {
    const value = Buffer.from(String.fromCharCode(RECORD_VERSION) + tokens.join(''), 'latin1');
    await this.keys.set(this.#routeListKey(endpoint), value, { ttlMs });
  }

  #routeListKey(endpoint: Name): Key {
    return { group: this.secret.name('telehash route list', endpoint) };
  }
}
