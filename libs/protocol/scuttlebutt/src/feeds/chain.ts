// What the feed formats share: each message names the one before it.
import type { KeyPair } from '@waystation/crypto';

/** The latest message of a feed. */
export interface FeedTip {
  readonly id: string;
  readonly sequence: number;
}

/** Why a message cannot follow a tip. `forked` is said only of a message that its author did sign. */
export const MESSAGE_FAULTS = ['malformed', 'oversized', 'out_of_order', 'forged', 'forked'] as const;
export type MessageFault = (typeof MESSAGE_FAULTS)[number];

export interface Draft<Content> {
  /** The author's Ed25519 keys. */
  readonly keys: KeyPair;
  /** Left out for a feed's first message. */
  readonly previous?: FeedTip;
  readonly content: Content;
  /** Milliseconds since 1970. The default is now. */
  readonly timestamp?: number;
  /** 32 bytes, on networks that have one. */
  readonly hmacKey?: Buffer;
}

export function nextSequence(previous: FeedTip | undefined): number {
  return (previous?.sequence ?? 0) + 1;
}
