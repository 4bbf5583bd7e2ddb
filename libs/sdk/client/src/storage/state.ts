// What a client stores. Each record has a key of its own, so that two processes do not overwrite each other.
//
//   waystation/version                  1
//   waystation/secret-key               base64
//   waystation/<owner>/<table>/<id>     JSON; the owner is a digest of the public key
import pLimit from 'p-limit';
import type { ClientStorage } from '../api.js';
import { ClientError } from '../error.js';
import { digestOf } from '../keys/box.js';
import { type Random, generateSecretKey } from '../keys/keys.js';

const VERSION = '1';
const VERSION_KEY = 'waystation/version';
const SECRET_KEY = 'waystation/secret-key';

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

export async function storedSecretKey(storage: ClientStorage, random: Random): Promise<string> {
  const stored = await storage.get(SECRET_KEY);
  if (stored) return stored;
  const made = generateSecretKey(random);
  await storage.set(SECRET_KEY, made);
  return made;
}

interface Row<Value> {
  /** Rises with each write, whatever the clock does. */
  readonly order: number;
  readonly value: Value;
}

/** Records in the order of writing, read once and written through. Beyond `limit`, the oldest go. */
export class StoredTable<Value> {
  readonly #rows = new Map<string, Row<Value>>();
  #order = 0;
  /** Orders the writes. An asynchronous storage might otherwise let one overtake the delete that follows it. */
  readonly #inOrder = pLimit(1);

  private constructor(
    private readonly storage: ClientStorage,
    private readonly prefix: string,
    private readonly limit: number,
  ) {}

  static async load<Value>(
    storage: ClientStorage,
    owner: string,
    name: string,
    limit = Infinity,
  ): Promise<StoredTable<Value>> {
    const table = new StoredTable<Value>(storage, `waystation/${digestOf(owner)}/${name}/`, limit);
    const rows: [string, Row<Value>][] = [];
    for (const key of [...(await storage.keys())].filter((each) => each.startsWith(table.prefix))) {
      const text = await storage.get(key);
      if (text) rows.push([key.slice(table.prefix.length), parseRow(key, text)]);
    }
    for (const [id, row] of rows.sort(([, a], [, b]) => a.order - b.order)) {
      table.#rows.set(id, row);
      table.#order = row.order;
    }
    return table;
  }

  get(id: string): Value | undefined {
    return this.#rows.get(id)?.value;
  }

  entries(): [string, Value][] {
    return [...this.#rows].map(([id, { value }]) => [id, value]);
  }

  /** A record that is there keeps its place. */
  async set(id: string, value: Value): Promise<void> {
    if (!this.#rows.has(id)) this.#order = Math.max(this.#order + 1, Date.now());
    const order = this.#rows.get(id)?.order ?? this.#order;
    const text = JSON.stringify({ order, value });
    this.#rows.set(id, { order, value });
    await this.#inOrder(() => this.storage.set(this.prefix + id, text));
    for (const oldest of this.#rows.keys()) {
      if (this.#rows.size <= this.limit) break;
      await this.delete(oldest);
    }
  }

  async delete(id: string): Promise<void> {
    if (this.#rows.delete(id)) await this.#inOrder(() => this.storage.delete(this.prefix + id));
  }
}

function parseRow<Value>(key: string, text: string): Row<Value> {
  try {
    const row = JSON.parse(text) as Row<Value>;
    if (typeof row.order === 'number' && row.value !== undefined) return row;
  } catch {
    // Reported below.
  }
  throw new ClientError('bad-storage', `The stored record ${key} is damaged. Delete it to go on without it.`);
}
