// Metafeeds: Bendy Butt feeds that list other feeds. Both sides sign each claim, so nobody can adopt another's feed.
import { hkdfSync } from 'node:crypto';
import { KEY_BYTES, type KeyPair, randomBytes } from '@waystation/crypto';
import { createIdentity } from '../../transport/identity.js';
import type { Draft } from '../chain.js';
import type { ClassicContent, ClassicValue } from '../classic.js';
import { type FeedFormat, feedFormat, feedId, feedKey } from '../ids.js';
import { signObject, verify } from '../signatures.js';
import { type BendyButtMessage, createBendyButt, isContentSignedBy } from './bendy-butt.js';
import { type BfeFields, encodeField } from './bfe.js';

const NONCE_BYTES = 32;
/** The type byte of every feed id in the binary field encodings. */
const FEED_TYPE = 0;
const ANNOUNCE = 'metafeed/announce';
const CHANGES = new Map<unknown, SubfeedChange['change']>([
  ['metafeed/add/existing', 'add'],
  ['metafeed/add/derived', 'add'],
  ['metafeed/update', 'update'],
  ['metafeed/tombstone', 'tombstone'],
]);

/** Where a message goes: the metafeed's keys and its tip. */
export type MetafeedDraft = Omit<Draft<never>, 'content'>;

export interface Subfeed {
  readonly keys: KeyPair;
  readonly format: FeedFormat;
}

export interface SubfeedPurpose {
  readonly purpose: string;
  readonly metadata?: BfeFields;
}

/** The ids of the first and the latest earlier message on the same subject. */
export interface Tangle {
  readonly root: string | null;
  readonly previous: string | null;
}

export interface SubfeedChange {
  readonly change: 'add' | 'update' | 'tombstone';
  /** It may be in a format that `feedFormat` does not know. */
  readonly subfeed: string;
  readonly purpose: string | undefined;
}

const NEW_TANGLE: Tangle = { root: null, previous: null };

export function rootMetafeedKeys(seed: Buffer): KeyPair {
  return derive(seed, 'metafeed');
}

/** Recovers a derived subfeed's keys from the nonce in the message that added it. */
export function subfeedKeys(seed: Buffer, nonce: Buffer): KeyPair {
  return derive(seed, nonce.toString('base64'));
}

function derive(seed: Buffer, label: string): KeyPair {
  const derived = hkdfSync('sha256', seed, 'ssb', `ssb-meta-feed-seed-v1:${label}`, KEY_BYTES);
  const { publicKey, secretKey } = createIdentity(Buffer.from(derived));
  return { publicKey, secretKey };
}

export function addExistingSubfeed(
  metafeed: MetafeedDraft,
  subfeed: Subfeed & SubfeedPurpose,
): BendyButtMessage {
  const fields = { ...subfeed.metadata, type: 'metafeed/add/existing', feedpurpose: subfeed.purpose };
  return createSubfeedMessage(metafeed, subfeed, fields, NEW_TANGLE);
}

export function addDerivedSubfeed(
  metafeed: MetafeedDraft,
  subfeed: SubfeedPurpose & { readonly seed: Buffer; readonly format: FeedFormat },
): { message: BendyButtMessage; keys: KeyPair } {
  const nonce = randomBytes(NONCE_BYTES);
  const keys = subfeedKeys(subfeed.seed, nonce);
  const fields = { ...subfeed.metadata, type: 'metafeed/add/derived', feedpurpose: subfeed.purpose, nonce };
  return {
    message: createSubfeedMessage(metafeed, { keys, format: subfeed.format }, fields, NEW_TANGLE),
    keys,
  };
}

/** `addedBy` is the id of the message that added the subfeed. */
export function tombstoneSubfeed(
  metafeed: MetafeedDraft,
  subfeed: Subfeed & { readonly addedBy: string; readonly reason: string },
): BendyButtMessage {
  const { addedBy, reason } = subfeed;
  return createSubfeedMessage(
    metafeed,
    subfeed,
    { type: 'metafeed/tombstone', reason },
    { root: addedBy, previous: addedBy },
  );
}

function createSubfeedMessage(
  metafeed: MetafeedDraft,
  subfeed: Subfeed,
  fields: BfeFields,
  tangle: Tangle,
): BendyButtMessage {
  const content = {
    ...fields,
    subfeed: feedId(subfeed.keys.publicKey, subfeed.format),
    metafeed: feedId(metafeed.keys.publicKey, 'bendybutt-v1'),
    tangles: { metafeed: { ...tangle } },
  };
  return createBendyButt({ ...metafeed, contentKeys: subfeed.keys, content });
}

/** What a valid message does to its metafeed. Undefined unless the subfeed signed it, and for this metafeed. */
export function subfeedChange(message: BendyButtMessage, hmacKey?: Buffer): SubfeedChange | undefined {
  const { type, subfeed, metafeed, nonce, feedpurpose } = (message.content ?? {}) as BfeFields;
  const change = CHANGES.get(type);
  if (!change || metafeed !== message.author || typeof subfeed !== 'string') return undefined;
  if (type === 'metafeed/add/derived' && !(Buffer.isBuffer(nonce) && nonce.length === NONCE_BYTES)) {
    return undefined;
  }
  const field = encodeField(subfeed);
  if (!Buffer.isBuffer(field) || field[0] !== FEED_TYPE) return undefined;
  if (!isContentSignedBy(field.subarray(2), message, hmacKey)) return undefined;
  return { change, subfeed, purpose: typeof feedpurpose === 'string' ? feedpurpose : undefined };
}

/** Content by which the classic feed `mainFeed` names its root metafeed. No HMAC key goes into its signature. */
export function announceMetafeed(
  metafeedKeys: KeyPair,
  mainFeed: string,
  tangle = NEW_TANGLE,
): ClassicContent {
  const metafeed = feedId(metafeedKeys.publicKey, 'bendybutt-v1');
  return signObject(
    { type: ANNOUNCE, metafeed, subfeed: mainFeed, tangles: { metafeed: tangle } },
    metafeedKeys,
  );
}

/** The metafeed that a valid classic message announces. Undefined unless that metafeed signed it, and for this author. */
export function announcedMetafeed({ author, content }: ClassicValue): string | undefined {
  if (typeof content === 'string' || content.type !== ANNOUNCE) return undefined;
  const { signature, ...fields } = content;
  const { metafeed, subfeed } = content;
  if (subfeed !== author || typeof signature !== 'string' || typeof metafeed !== 'string') return undefined;
  const publicKey = feedFormat(metafeed) === 'bendybutt-v1' && feedKey(metafeed);
  const bytes = Buffer.from(signature.split('.', 1).join(), 'base64');
  return publicKey && verify(bytes, Buffer.from(JSON.stringify(fields, null, 2)), publicKey)
    ? metafeed
    : undefined;
}
