// What a client stores. Each record has a key of its own, so that two processes do not overwrite each other.
//
//   waystation/version                  1
//   waystation/secret-key               base64
//   waystation/key-claims/<digest>      base64: a key that is about to become the secret key
//   waystation/<owner>/<table>/<id>     JSON; the owner is a digest of the public key
//   waystation/<owner>/changes/<name>   text that is new after each change that other instances should see
//   waystation/<owner>/announcer/<name> the same text, written first
//   waystation/<owner>/room-test        filler, for a moment
//   waystation/<owner>/orders/<table>   a number above the order of all of a lazy table's rows
import type { ClientStorage } from '../api.js';
import { ClientError } from '../error.js';
import { digestOf } from '../keys/box.js';
import type { Random } from '../keys/keys.js';
import { ChangeMarker } from './change-marker.js';
import { Rows } from './rows.js';

const VERSION = '1';
const VERSION_KEY = 'waystation/version';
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
        if (tries === MAX_WRITE_TRIES || !(await this.#mayBeFull(error))) throw error;
        if (!(await this.makeRoom(characters))) throw error;
      }
    }
  }

  /** Whether a write of this many characters would succeed now. */
  async hasRoomFor(characters: number): Promise<boolean> {
    const key = this.keyOf('room-test');
    try {
      await this.storage.set(key, ' '.repeat(characters));
      await this.storage.delete(key);
      return true;
    } catch {
      return false;
    }
  }

  /** A storage that is only full still takes a write that needs no more room. A full disk takes none, but says so. */
  async #mayBeFull(error: unknown): Promise<boolean> {
    if (/quota|ENOSPC|EDQUOT|full/i.test(String(error))) return true;
    try {
      await this.storage.set(VERSION_KEY, VERSION);
      return true;
    } catch {
      return false;
    }
  }

  changeMarker(name: string): ChangeMarker {
    const keys = { mark: this.keyOf(`changes/${name}`), announcer: this.keyOf(`announcer/${name}`) };
    return new ChangeMarker(this.storage, keys, this.random);
  }

  withLock<Value>(name: string, work: () => Promise<Value>): Promise<Value> {
    return withLock(this.storage, this.keyOf(name), work);
  }
}
