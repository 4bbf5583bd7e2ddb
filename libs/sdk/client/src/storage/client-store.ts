// What a client stores. Each record has a key of its own, so that two processes do not overwrite each other.
//
//   waystation/version                  1
//   waystation/secret-key               base64
//   waystation/key-claims/<digest>      base64: a key that is about to become the secret key
//   waystation/<owner>/<table>/<id>     JSON; the owner is a digest of the public key
//   waystation/<owner>/changes/<name>   text that is new after each change that other instances should see
//   waystation/<owner>/orders/<table>   a number above the order of all of a lazy table's rows
import { hex } from '@scure/base';
import type { ClientStorage } from '../api.js';
import { ClientError } from '../error.js';
import { digestOf } from '../keys/box.js';
import type { Random } from '../keys/keys.js';
import { Rows } from './rows.js';

const VERSION = '1';
const VERSION_KEY = 'waystation/version';
const STAMP_BYTES = 8;
const MAX_WRITE_TRIES = 4;
/** About what a small record takes. */
export const RECORD_CHARACTERS = 500;

export async function checkVersion(storage: ClientStorage): Promise<void> {
  const version = await storage.get(VERSION_KEY);
  if (!version) await storage.set(VERSION_KEY, VERSION);
  else if (version !== VERSION) {
    throw new ClientError(
      'bad-storage',
      `The stored state has version ${version}, and this client reads ${VERSION}.`,
    );
  }
}

/** Runs `work` under the storage's lock of this name, if it has locks. */
export function withLock<Value>(
  storage: ClientStorage,
  name: string,
  work: () => Promise<Value>,
): Promise<Value> {
  return storage.lock ? storage.lock(name, work) : work();
}

/** One identity's part of a storage. */
export class ClientStore {
  /** Frees what is only kept in case of loss. False if there is nothing to free. */
  makeRoom: (characters: number) => Promise<boolean> = () => Promise.resolve(false);
  readonly #prefix: string;

  constructor(
    readonly storage: ClientStorage,
    publicKey: string,
    private readonly random: Random,
  ) {
    this.#prefix = `waystation/${digestOf(publicKey)}/`;
  }

  keyOf(path: string): string {
    return this.#prefix + path;
  }

  rows<Value>(table: string): Rows<Value> {
    return new Rows(this.storage, this.keyOf(`${table}/`));
  }

  /** Repeats a write of about this many characters while it fails and room can be made, a few times at most. */
  async withRoom<Value>(characters: number, write: () => Promise<Value>): Promise<Value> {
    for (let tries = 1; ; tries++) {
      try {
        return await write();
      } catch (error) {
        if (tries === MAX_WRITE_TRIES || !(await this.makeRoom(characters))) throw error;
      }
    }
  }

  stamp(name: string): ChangeStamp {
    return new ChangeStamp(this.storage, this.keyOf(`changes/${name}`), this.random);
  }

  withLock<Value>(name: string, work: () => Promise<Value>): Promise<Value> {
    return withLock(this.storage, this.keyOf(name), work);
  }
}

/** Tells the instances on one storage of each other's changes, at the cost of one read. */
export class ChangeStamp {
  /** Undefined until the first reading, and after a change that has not been taken in. */
  #seen: string | undefined;

  constructor(
    private readonly storage: ClientStorage,
    private readonly key: string,
    private readonly random: Random,
  ) {}

  /** Calls `takeIn` the first time, and whenever another instance has announced a change since. */
  async ifChanged(takeIn: () => void | Promise<void>): Promise<void> {
    const stamp = await this.#read();
    if (stamp === this.#seen) return;
    await takeIn();
    this.#seen = stamp;
  }

  /** Never rejects: the change itself is stored, and the others find it with the next one. */
  async announce(): Promise<void> {
    try {
      const wasCurrent = (await this.#read()) === this.#seen;
      const stamp = hex.encode(this.random(STAMP_BYTES));
      await this.storage.set(this.key, stamp);
      this.#seen = wasCurrent ? stamp : undefined;
    } catch {
      this.#seen = undefined;
    }
  }

  async #read(): Promise<string> {
    return (await this.storage.get(this.key)) ?? '';
  }
}
