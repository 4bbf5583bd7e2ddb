import type { Commit, DurableStore, Table } from '@waystation/engine';
import {
  EMPTY_HEAD,
  type FeedEntry,
  type FeedHead,
  type FeedLinks,
  HEAD_RECORD,
  LINK_RECORD,
  type LinkKind,
  type StoredFeedEntry,
  bytesOf,
  decodeLink,
  decodeRun,
  decodeStored,
  encodeRun,
} from './records.js';

const HEAD = 'head';
/** Sequences in keys are padded to this length, so that the keys sort in order. */
const SEQUENCE_DIGITS = 12;
/** The size at which a run is closed. Messages that arrive together share one, since each record has a large overhead. */
const RUN_BYTES = 32 * 1024;
const RUNS_PER_READ = 8;
/** The most links that are read from one feed. */
const MAX_LINKS = 10_000;

/** One feed in the durable store. It has a table to itself, so its messages, head and links change together. */
export class FeedTable {
  readonly table: Table;

  constructor(store: DurableStore, feed: string) {
    this.table = store.table(`feed/${feed}`);
  }

  async head(): Promise<FeedHead> {
    const record = await this.table.get(HEAD);
    return record ? decodeStored(HEAD_RECORD, record) : EMPTY_HEAD;
  }

  /** Some messages in order, starting at `from`. None means that there are no more. */
  async read(from: number): Promise<StoredFeedEntry[]> {
    if (from >= 10 ** SEQUENCE_DIGITS) return [];
    const runs = await this.table.range({ from: runKey(from), to: 'run0', limit: RUNS_PER_READ });
    return runs
      .flatMap(([key, run]) => decodeRun(run, sequenceOf(key)))
      .filter(({ sequence }) => sequence >= from);
  }

  async links(): Promise<FeedLinks> {
    const records = await this.table.range({ from: 'link/', to: 'link0', limit: MAX_LINKS });
    const links = new Map<string, LinkKind>();
    for (const [key, record] of records) {
      const kind = decodeLink(record);
      if (kind) links.set(key.slice('link/'.length), kind);
    }
    return links;
  }

  async linkTo(feed: string): Promise<LinkKind | undefined> {
    const record = await this.table.get(`link/${feed}`);
    return record && decodeLink(record);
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
    const deleted = [...(also.delete ?? [])];
    let run: FeedEntry[] = [];
    let runFrom = bytes;
    for (const entry of entries) {
      sequence = entry.sequence;
      id = entry.id;
      bytes += bytesOf(entry);
      run.push(entry);
      if (entry.link) {
        links.set(`link/${entry.link.to}`, entry.link.kind);
        linkedAt = sequence;
      }
      if (bytes - runFrom < RUN_BYTES && entry !== entries.at(-1)) continue;
      put.push([runKey(sequence), encodeRun(run, bytes - runFrom)]);
      run = [];
      runFrom = bytes;
    }
    for (const [key, kind] of links) {
      if (kind) put.push([key, LINK_RECORD.encode(kind)]);
      else deleted.push(key);
    }
    const head = { sequence, id, bytes, linkedAt };
    const done = await this.table.commit({
      expect: [[HEAD, after.sequence > 0 ? HEAD_RECORD.encode(after) : undefined], ...(also.expect ?? [])],
      put: [...put, [HEAD, HEAD_RECORD.encode(head)]],
      delete: deleted,
    });
    return done ? head : undefined;
  }
}

const runKey = (sequence: number): string => `run/${String(sequence).padStart(SEQUENCE_DIGITS, '0')}`;

const sequenceOf = (key: string): number => Number(key.slice('run/'.length));
