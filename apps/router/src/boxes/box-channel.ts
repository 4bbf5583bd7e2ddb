import { type Json, type Packet, type ReliableChannel, parseId } from '@waystation/telehash';
import type { Box } from '@waystation/telehash-cluster';
import type { RouterDropCounter } from '../drops.js';
import type { RouterLink } from '../links/router-link.js';
import type { BoxBudget, BudgetHolder } from './box-budget.js';
import type { BoxRequests } from './requests.js';

/** What a channel counts for while it holds nothing, which also bounds their number. */
const CHANNEL_BYTES = 64 * 1024;

/** What all box channels of a router share. */
export interface BoxChannelParts {
  readonly requests: BoxRequests;
  readonly drops: RouterDropCounter;
  readonly maxMessageBytes: number;
  readonly budget: BoxBudget;
}

/** One channel's work on one box. */
export abstract class BoxChannel implements BudgetHolder {
  readonly address: string;
  readonly hashname: string;
  #mailBytes = 0;
  #backlogBytes = 0;

  constructor(
    protected readonly channel: ReliableChannel,
    protected readonly link: RouterLink,
    protected readonly box: Box,
    protected readonly parts: BoxChannelParts,
  ) {
    this.address = link.addressGroup;
    this.hashname = link.hashname;
  }

  abstract packet(packet: Packet): void | Promise<void>;

  /** Tells the budget what this channel takes now. False if it is closed, which that may have caused. */
  account(): boolean {
    this.parts.budget.hold(
      this,
      this.channel.closed ? 0 : CHANNEL_BYTES + this.#mailBytes + this.#backlogBytes,
    );
    return !this.channel.closed;
  }

  backlog(bytes: number): void {
    this.#backlogBytes = bytes;
    this.account();
  }

  evict(): void {
    this.parts.drops.count('box_backlog');
    this.channel.fail('busy');
  }

  /** As `account`, for a channel that now holds this much mail. */
  protected hold(bytes: number): boolean {
    this.#mailBytes = bytes;
    return this.account();
  }
}

/** What a packet asks to have removed, if anything. No message id means all of them. */
export function removalOf(json: Json, body: Buffer): { messageId: Buffer | undefined } | undefined {
  if (json.clear === true) return { messageId: undefined };
  const messageId = body.length === 0 ? parseId(json.id) : undefined;
  return messageId && { messageId };
}
