// One feed in the durable store. It has a table to itself, so its messages, head and links change together.
//
//   head          version (1), sequence (6), bytes (6), linkedAt (6), the newest message's id
//   run/SEQUENCE  consecutive messages, up to that one: version (1), time of arrival (6), then for each
//                 the id's length (1), the body's length (4), the id, the body
//   link/FEED     version (1), the kind of link (1)
import type { Commit, DurableStore, Table } from '@waystation/engine';

const VERSION = 1;
const HEAD = 'head';
const SEQUENCE_DIGITS = 12;
/** A record costs the store far more than its bytes do, so messages that arrive together share one. */
const RUN_BYTES = 32 * 1024;
const RUN_HEADER_BYTES = 7;
const MESSAGE_HEADER_BYTES = 5;
const RUNS_PER_READ = 8;
const MAX_LINKS = 10_000;

const LINK_KINDS = ['follow', 'block', 'subfeed'] as const;
export type LinkKind = (typeof LINK_KINDS)[number];
export type FeedLinks = ReadonlyMap<string, LinkKind>;

export interface FeedHead {
  readonly sequence: number;
  readonly id: string;
  readonly bytes: number;
  /** The sequence of the last message that changed a link. */
  readonly linkedAt: number;
}
export const EMPTY_HEAD: FeedHead = { sequence: 0, id: '', bytes: 0, linkedAt: 0 };

/** A valid message. */
export interface FeedEntry {
  readonly id: string;
  readonly sequence: number;
  /** As it goes on the wire. */
  readonly body: Buffer;
  /** What it says of another feed. Without a kind, the link is gone. */
  readonly link?: { readonly to: string; readonly kind?: LinkKind };
}

export interface StoredFeedEntry extends FeedEntry {
  readonly arrivedAt: number;
}

export const bytesOf = ({ id, body }: FeedEntry): number => MESSAGE_HEADER_BYTES + id.length + body.length;

export class FeedTable {
  readonly table: Table;

  constructor(store: DurableStore, feed: string) {
    this.table = store.table(`feed/${feed}`);
  }

  async head(): Promise<FeedHead> {
    const record = await this.table.get(HEAD);
    if (!record) return EMPTY_HEAD;
    checkVersion(record);
    return {
      sequence: record.readUIntBE(1, 6),
      bytes: record.readUIntBE(7, 6),
      linkedAt: record.readUIntBE(13, 6),
      id: record.toString('latin1', 19),
    };
  }

  /** Some messages in order, starting at `from`. None means that there are no more. */
  async read(from: number): Promise<StoredFeedEntry[]> {
    if (from >= 10 ** SEQUENCE_DIGITS) return [];
    const runs = await this.table.range({ from: runKey(from), to: 'run0', limit: RUNS_PER_READ });
    return runs.flatMap(([key, run]) => decodeRun(key, run)).filter(({ sequence }) => sequence >= from);
  }

  async links(): Promise<FeedLinks> {
    const records = await this.table.range({ from: 'link/', to: 'link0', limit: MAX_LINKS });
    const links = new Map<string, LinkKind>();
    for (const [key, record] of records) {
      const kind = kindIn(record);
      if (kind) links.set(key.slice('link/'.length), kind);
    }
    return links;
  }

  async linkTo(feed: string): Promise<LinkKind | undefined> {
    const record = await this.table.get(`link/${feed}`);
    return record && kindIn(record);
  }

  /** Gives the new head, or nothing if the head is no longer `after` or an expectation of `also` fails. */
  async append(
    after: FeedHead,
    entries: readonly FeedEntry[],
    also: Commit = {},
  ): Promise<FeedHead | undefined> {
    let { sequence, id, bytes, linkedAt } = after;
    const links = new Map<string, LinkKind | undefined>();
    const put = [...(also.put ?? [])];
    const gone = [...(also.delete ?? [])];
    let run: FeedEntry[] = [];
    let runFrom: number = bytes;
    for (const entry of entries) {
      ({ sequence, id } = entry);
      bytes += bytesOf(entry);
      run.push(entry);
      if (entry.link) {
        links.set(`link/${entry.link.to}`, entry.link.kind);
        linkedAt = sequence;
      }
      if (bytes - runFrom < RUN_BYTES && entry !== entries.at(-1)) continue;
      put.push([runKey(sequence), encodeRun(run, bytes - runFrom)]);
      [run, runFrom] = [[], bytes];
    }
    for (const [key, kind] of links) {
      if (kind) put.push([key, Buffer.of(VERSION, LINK_KINDS.indexOf(kind))]);
      else gone.push(key);
    }
    const head = { sequence, id, bytes, linkedAt };
    const done = await this.table.commit({
      expect: [[HEAD, after.sequence > 0 ? encodeHead(after) : undefined], ...(also.expect ?? [])],
      put: [...put, [HEAD, encodeHead(head)]],
      delete: gone,
    });
    return done ? head : undefined;
  }
}

const runKey = (sequence: number): string => `run/${String(sequence).padStart(SEQUENCE_DIGITS, '0')}`;

export function checkVersion(record: Buffer): void {
  if (record[0] !== VERSION) throw new Error(`A stored record is of unknown version ${record[0]}.`);
}

function kindIn(record: Buffer): LinkKind | undefined {
  checkVersion(record);
  return LINK_KINDS[record.readUInt8(1)];
}

function encodeHead({ sequence, bytes, linkedAt, id }: FeedHead): Buffer {
  const record = Buffer.alloc(19 + id.length);
  record[0] = VERSION;
  record.writeUIntBE(sequence, 1, 6);
  record.writeUIntBE(bytes, 7, 6);
  record.writeUIntBE(linkedAt, 13, 6);
  record.write(id, 19, 'latin1');
  return record;
}

function encodeRun(entries: readonly FeedEntry[], bytes: number): Buffer {
  const run = Buffer.allocUnsafe(RUN_HEADER_BYTES + bytes);
  run[0] = VERSION;
  let at = run.writeUIntBE(Date.now(), 1, 6);
  for (const { id, body } of entries) {
    at = run.writeUInt8(id.length, at);
    at = run.writeUInt32BE(body.length, at);
    at += run.write(id, at, 'latin1');
    at += body.copy(run, at);
  }
  return run;
}

function decodeRun(key: string, run: Buffer): StoredFeedEntry[] {
  checkVersion(run);
  const arrivedAt = run.readUIntBE(1, 6);
  const found: { id: string; body: Buffer }[] = [];
  for (let at = RUN_HEADER_BYTES; at < run.length;) {
    const idAt = at + MESSAGE_HEADER_BYTES;
    const bodyAt = idAt + run.readUInt8(at);
    at = bodyAt + run.readUInt32BE(at + 1);
    found.push({ id: run.toString('latin1', idAt, bodyAt), body: run.subarray(bodyAt, at) });
  }
  const first = Number(key.slice('run/'.length)) - found.length + 1;
  return found.map(({ id, body }, i) => ({ id, body, sequence: first + i, arrivedAt }));
}
