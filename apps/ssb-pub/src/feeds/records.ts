// The layouts of the records in a feed's table:
//
//   head          version (1), sequence (6), bytes (6), linkedAt (6), the newest message's id
//   run/SEQUENCE  consecutive messages, up to that one: version (1), time of arrival (6), then for each
//                 the id's length (1), the body's length (4), the id, the body
//   link/FEED     version (1), the kind of link (1)
//   invite/GUEST  only in the pub's own feed: version (1), uses left (4), expiry in milliseconds (6)
import { type RecordCodec, oneOf, remainingText, struct, uint, versioned } from '@waystation/engine/codec';

const VERSION = 1;
const TIME_BYTES = 6;
const RUN_HEADER_BYTES = 1 + TIME_BYTES;
const MESSAGE_HEADER_BYTES = 5;

/** What one feed says of another. */
export type LinkKind = 'follow' | 'block' | 'subfeed';
export type FeedLinks = ReadonlyMap<string, LinkKind>;

/** The newest message of a feed, and the feed's size. */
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
  /** The message as it goes on the wire. */
  readonly body: Buffer;
  /** What the message says of another feed. Without a kind, the link is removed. */
  readonly link?: { readonly to: string; readonly kind?: LinkKind };
}

export interface StoredFeedEntry extends FeedEntry {
  readonly arrivedAt: number;
}

export interface PubInvite {
  readonly uses: number;
  readonly expiresAt: number;
}

export const HEAD_RECORD = versioned<FeedHead>(
  VERSION,
  struct({ sequence: uint(6), bytes: uint(6), linkedAt: uint(6), id: remainingText('latin1') }),
);
export const LINK_RECORD = versioned(VERSION, oneOf<LinkKind>('follow', 'block', 'subfeed'));
export const INVITE_RECORD = versioned<PubInvite>(
  VERSION,
  struct({ uses: uint(4), expiresAt: uint(TIME_BYTES) }),
);

/** Throws for a record that cannot be read. Taking it for an absent one would let it be overwritten. */
export function decodeStored<T>(codec: RecordCodec<T>, record: Buffer): T {
  checkVersion(record);
  const value = codec.decode(record);
  if (value === undefined) throw new RangeError('A stored record is cut short.');
  return value;
}

/** Undefined for a kind of link that this release does not know. */
export function decodeLink(record: Buffer): LinkKind | undefined {
  checkVersion(record);
  return LINK_RECORD.decode(record);
}

function checkVersion(record: Buffer): void {
  if (record[0] !== VERSION) throw new Error(`A stored record is of unknown version ${record[0]}.`);
}

/** The room that a message takes in a run, which is what quotas count. */
export const bytesOf = ({ id, body }: FeedEntry): number => MESSAGE_HEADER_BYTES + id.length + body.length;

/** Runs are coded by hand, since every stored and every served message passes through them. */
export function encodeRun(entries: readonly FeedEntry[], bytes: number): Buffer {
  const run = Buffer.allocUnsafe(RUN_HEADER_BYTES + bytes);
  run[0] = VERSION;
  let at = run.writeUIntBE(Date.now(), 1, TIME_BYTES);
  for (const { id, body } of entries) {
    at = run.writeUInt8(id.length, at);
    at = run.writeUInt32BE(body.length, at);
    at += run.write(id, at, 'latin1');
    at += body.copy(run, at);
  }
  return run;
}

export function decodeRun(run: Buffer, lastSequence: number): StoredFeedEntry[] {
  checkVersion(run);
  const arrivedAt = run.readUIntBE(1, TIME_BYTES);
  const found: { id: string; body: Buffer }[] = [];
  for (let at = RUN_HEADER_BYTES; at < run.length;) {
    const idAt = at + MESSAGE_HEADER_BYTES;
    const bodyAt = idAt + run.readUInt8(at);
    at = bodyAt + run.readUInt32BE(at + 1);
    found.push({ id: run.toString('latin1', idAt, bodyAt), body: run.subarray(bodyAt, at) });
  }
  const first = lastSequence - found.length + 1;
  return found.map(({ id, body }, i) => ({ id, body, sequence: first + i, arrivedAt }));
}
