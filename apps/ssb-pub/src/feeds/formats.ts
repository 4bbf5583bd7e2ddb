// What the pub needs of each feed format. Nothing else in the role tells them apart.
import {
  type BendyButtMessage,
  type ClassicMessage,
  type ClassicValue,
  type FeedFormat,
  type FeedTip,
  type MessageFault,
  announcedMetafeed,
  decodeBendyButt,
  feedFormat,
  isFeedId,
  subfeedChange,
  validateBendyButt,
  validateClassic,
} from '@waystation/scuttlebutt';
import type { FeedEntry } from './records.js';

/** A message that a peer has sent, of which only the feed and the sequence have been read. */
export interface OfferedMessage {
  readonly feed: string;
  readonly sequence: number;
  /** The tip that it claims to follow. */
  readonly claimed: FeedTip;
  /** The message's size on the wire. */
  readonly bytes: number;
  isCopyOf(entry: FeedEntry): boolean;
  /** Validates the message as the one after `tip`. A tip at sequence 0 stands for an empty feed. */
  check(tip: FeedTip): FeedEntry | MessageFault;
}

/** The size of the longest valid classic message, which has 8,192 UTF-16 units, of up to three bytes each. */
const MAX_CLASSIC_BYTES = 3 * 8192;

type OfferReader = (value: unknown) => OfferedMessage | MessageFault;

const unlessEmpty = (tip: FeedTip): FeedTip | undefined => (tip.sequence > 0 ? tip : undefined);
const isSequence = (value: unknown): value is number => Number.isSafeInteger(value) && Number(value) > 0;

const readClassic: OfferReader = (value) => {
  const { author, sequence, previous } = (value ?? {}) as Record<string, unknown>;
  if (!isFeedId(author) || !isSequence(sequence)) return 'malformed';
  const body = bodyOf(value);
  if (!body) return 'oversized';
  return {
    feed: author,
    sequence,
    claimed: { id: typeof previous === 'string' ? previous : '', sequence: sequence - 1 },
    bytes: body.length,
    isCopyOf: (entry) => entry.body.equals(body),
    check(tip) {
      const message = validateClassic(value, unlessEmpty(tip));
      return typeof message === 'string' ? message : classicEntry(message, body);
    },
  };
};

const readBendyButt: OfferReader = (value) => {
  if (!Buffer.isBuffer(value)) return 'malformed';
  // The copy lets go of the larger buffer that it arrived in.
  const bytes = Buffer.from(value);
  const unchecked = decodeBendyButt(bytes);
  if (typeof unchecked === 'string') return unchecked;
  const { author, sequence, previous } = unchecked;
  if (!isSequence(sequence)) return 'malformed';
  return {
    feed: author,
    sequence,
    claimed: { id: previous ?? '', sequence: sequence - 1 },
    bytes: bytes.length,
    isCopyOf: ({ body }) => body.equals(bytes),
    check(tip) {
      const message = validateBendyButt(bytes, unlessEmpty(tip));
      if (typeof message === 'string') return message;
      return { id: message.id, sequence, body: bytes, link: metafeedLink(message) };
    },
  };
};

export const OFFER_READERS: Record<FeedFormat, OfferReader> = {
  classic: readClassic,
  'bendybutt-v1': readBendyButt,
};

/** The message as JSON. Undefined if it is too long, or nested too deeply to be written. */
function bodyOf(value: unknown): Buffer | undefined {
  try {
    const body = Buffer.from(JSON.stringify(value));
    return body.length <= MAX_CLASSIC_BYTES ? body : undefined;
  } catch {
    return undefined;
  }
}

export function classicEntry(
  { id, sequence, value }: ClassicMessage,
  body: Buffer = Buffer.from(JSON.stringify(value)),
): FeedEntry {
  return { id, sequence, body, link: classicLink(value) };
}

function classicLink(value: ClassicValue): FeedEntry['link'] {
  const { content } = value;
  if (typeof content === 'string') return undefined;
  if (content.type !== 'contact') {
    const metafeed = announcedMetafeed(value);
    return metafeed ? { to: metafeed, kind: 'subfeed' } : undefined;
  }
  const { contact, following, blocking, flagged } = content;
  if (typeof contact !== 'string' || !feedFormat(contact)) return undefined;
  if (blocking || flagged) return { to: contact, kind: 'block' };
  return { to: contact, kind: following ? 'follow' : undefined };
}

function metafeedLink(message: BendyButtMessage): FeedEntry['link'] {
  const found = subfeedChange(message);
  if (!found || found.change === 'update' || !feedFormat(found.subfeed)) return undefined;
  return { to: found.subfeed, kind: found.change === 'add' ? 'subfeed' : undefined };
}
