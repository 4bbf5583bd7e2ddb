import { SharedLimit } from '@waystation/net';
import { ACK_TIMEOUT_MS, type ReliableChannel, monotonicMs } from '@waystation/telehash';
import type { BOX_CACHE, Frame, ROUTER } from '@waystation/telehash-cluster';
import type { RouterParts } from '../router-parts.js';

/** How long a request may be carried out. */
const VALID_MS = 2200;
/** The wait before a request is repeated. By then its last copy is void, even if clocks are read a little wrong. */
const RETRY_MS = 2500;
/** After a failover, how long the bus may go on losing frames, and how often a request is sent again meanwhile. */
const RESEND = { forMs: 1000, everyMs: 250 };
/** What all routers together ask of a box-cache at once. Its queues hold as many. */
const MAX_PLACES = 8192;
/** A request takes one more place for each of these, so that the places also bound its queues' bytes. */
const BYTES_PER_PLACE = 16 * 1024;

type RequestType = 'store' | 'remove' | 'read';
export type BoxReply = Frame<typeof ROUTER, 'boxReply'>;

interface PendingRequest {
  readonly channel: ReliableChannel;
  readonly deadlineMs: number;
  retryAtMs: number;
  /** False if there is no box-cache to send to, or its address must wait for a place. */
  send(): boolean;
  /** Sends the last copy again to the same box-cache, which carries it out once. */
  resend(): void;
  resolve(reply: BoxReply | undefined): void;
}

/** Requests to box-cache, each repeated until it is answered or its channel is over. */
export class BoxRequests {
  readonly places: SharedLimit;
  readonly #waiting = new Map<number, PendingRequest>();
  #lastId = 0;
  #resendUntilMs = -Infinity;
  #resendAtMs = 0;

  constructor(private readonly parts: RouterParts) {
    this.places = new SharedLimit(MAX_PLACES, parts.limits.hasShares);
  }

  /** Undefined means that the channel has closed. */
  ask<K extends RequestType>(
    channel: ReliableChannel,
    address: string,
    type: K,
    fields: Omit<Frame<typeof BOX_CACHE, K>, 'request' | 'deadline'> & { readonly recipient: string },
  ): Promise<BoxReply | undefined> {
    const { boxCaches, storeTimeMs } = this.parts;
    const request = ++this.#lastId;
    const frame = { ...fields, request } as Frame<typeof BOX_CACHE, K>;
    const places = 1 + Math.floor(('message' in frame ? frame.message.length : 0) / BYTES_PER_PLACE);
    let hasPlace = false;
    let sendCopy: (() => void) | undefined;
    const send = (): boolean => {
      const boxCache = boxCaches.pick(fields.recipient);
      if (!boxCache) return false;
      hasPlace ||= this.places.take(address, places);
      if (!hasPlace) return false;
      const copy = { ...frame, deadline: storeTimeMs() + VALID_MS };
      sendCopy = () => boxCaches.send(boxCache, type, copy);
      sendCopy();
      return true;
    };
    const resend = (): void => sendCopy?.();
    return new Promise((settle) => {
      if (channel.closed) return settle(undefined);
      const resolve = (reply: BoxReply | undefined): void => {
        if (hasPlace) this.places.release(address, places);
        settle(reply);
      };
      const nowMs = monotonicMs();
      const retryAtMs = send() ? nowMs + RETRY_MS : 0;
      const deadlineMs = nowMs + ACK_TIMEOUT_MS;
      this.#waiting.set(request, { channel, send, resend, resolve, retryAtMs, deadlineMs });
    });
  }

  settle(reply: BoxReply): void {
    this.#waiting.get(reply.request)?.resolve(reply);
    this.#waiting.delete(reply.request);
  }

  /** For when the bus has probably lost frames, so that requests need not wait for their retry. */
  resendSoon(nowMs: number): void {
    this.#resendUntilMs = nowMs + RESEND.forMs;
  }

  tick(nowMs: number): void {
    const isResendDue = nowMs < this.#resendUntilMs && nowMs >= this.#resendAtMs;
    if (isResendDue) this.#resendAtMs = nowMs + RESEND.everyMs;
    this.places.limit = MAX_PLACES / Math.max(1, this.parts.routers.members.length);
    for (const [request, waiting] of this.#waiting) {
      if (nowMs >= waiting.deadlineMs) waiting.channel.fail('timeout');
      if (waiting.channel.closed) {
        this.parts.drops.count('box_cache_away');
        this.#waiting.delete(request);
        waiting.resolve(undefined);
      } else if (nowMs >= waiting.retryAtMs) {
        if (waiting.send()) waiting.retryAtMs = nowMs + RETRY_MS;
      } else if (isResendDue) waiting.resend();
    }
  }
}
