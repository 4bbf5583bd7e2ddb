import { type Json, type Packet, type ReliableChannel, parseId } from '@waystation/telehash';
import type { Drops } from '../drops.js';
import type { Link } from '../link.js';
import type { BoxRequests } from './requests.js';

/** What all box channels of a router share. */
export interface BoxDesk {
  readonly requests: BoxRequests;
  readonly drops: Drops;
  readonly maxMessageBytes: number;
  /** How many more bytes of mail may be in this router's memory. */
  freeBytes: number;
}

export interface Box {
  readonly recipient: string;
  readonly boxId: Buffer;
}

/** One channel's work on one box. */
export abstract class BoxChannel {
  #heldBytes = 0;

  constructor(
    protected readonly channel: ReliableChannel,
    protected readonly link: Link,
    protected readonly box: Box,
    protected readonly desk: BoxDesk,
  ) {}

  abstract packet(packet: Packet): void | Promise<void>;

  closed(): void {
    this.desk.freeBytes += this.#heldBytes;
    this.#heldBytes = 0;
  }

  /** Accounts for the mail that this channel now holds. If the router has no room, the channel fails. */
  protected hold(bytes: number): boolean {
    if (this.channel.closed) return false;
    if (bytes - this.#heldBytes > this.desk.freeBytes) {
      this.desk.drops.count('box_backlog');
      this.channel.fail('busy');
      return false;
    }
    this.desk.freeBytes -= bytes - this.#heldBytes;
    this.#heldBytes = bytes;
    return true;
  }
}

/** What a packet asks to have removed, if anything. No message id means all of them. */
export function removalOf(json: Json, body: Buffer): { messageId: Buffer | undefined } | undefined {
  if (json.clear === true) return { messageId: undefined };
  const messageId = body.length === 0 ? parseId(json.id) : undefined;
  return messageId && { messageId };
}
