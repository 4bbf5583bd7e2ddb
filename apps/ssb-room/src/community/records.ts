// The room's table in the durable store:
//   revision            how many changes of mode or standing there have been
//   change/REVISION     the key that one of the latest of those wrote
//   rule/mode           open, community or restricted
//   rule/ID             member or banned
//   invite/HASH         JSON: uses left and expiry
//   alias/NAME          JSON: owner and signature
//   owner/ID            JSON: that id's aliases
//   aliases             how many there are
import { EngineUnavailableError, type Table } from '@waystation/engine';

/** The number is the version of the layout. */
export const TABLE = 'room/1';

const PAGE_SIZE = 1000;
const MAX_ATTEMPTS = 32;

export const encodeJson = (record: unknown): Buffer => Buffer.from(JSON.stringify(record));
export const decodeJson = (bytes: Buffer): unknown => JSON.parse(bytes.toString());

/** Every record under a prefix, by the rest of its key. */
export async function readAll(table: Table, prefix: string): Promise<Map<string, Buffer>> {
  const all = new Map<string, Buffer>();
  for (let from = prefix; ;) {
    const page = await table.range({ from, to: `${prefix}~`, limit: PAGE_SIZE });
    for (const [key, value] of page) all.set(key.slice(prefix.length), value);
    if (page.length < PAGE_SIZE) return all;
    from = `${page.at(-1)?.[0]} `;
  }
}

/** Repeats a step that reads and then writes on condition, until nobody else has come between the two. */
export async function untilWritten(attempt: () => Promise<boolean>): Promise<void> {
  for (let i = 0; i < MAX_ATTEMPTS; i++) if (await attempt()) return;
  throw new EngineUnavailableError('Others kept changing the same record.');
}
