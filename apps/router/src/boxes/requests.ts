import { ACK_TIMEOUT_MS, type ReliableChannel } from '@waystation/telehash';
import type { BOX_CACHE, Frame, ROUTER } from '@waystation/telehash-cluster';
import type { RouterParts } from '../router-parts.js';

/** The wait before a request is repeated: longer than a box-cache takes to give up on the store, so that copies of a request seldom overlap. */
const RETRY_MS = 2500;

type RequestType = 'store' | 'remove' | 'read';
export type BoxReply = Frame<typeof ROUTER, 'boxReply'>;

interface PendingRequest {
  readonly channel: ReliableChannel;
  readonly deadlineMs: number;
  retryAtMs: number;
  /** False if there is no box-cache to send to. */
  send(): boolean;
  resolve(reply: BoxReply | undefined): void;
}

/** Requests to box-cache, each repeated until it is answered or its channel is over. */
export class BoxRequests {
  readonly #waiting = new Map<number, PendingRequest>();
  #lastId = 0;

  constructor(private readonly parts: RouterParts) {}

  /** Undefined means that the channel has closed. */
  ask<K extends RequestType>(
    channel: ReliableChannel,
    type: K,
    fields: Omit<Frame<typeof BOX_CACHE, K>, 'request'> & { readonly recipient: string },
  ): Promise<BoxReply | undefined> {
    const { boxCaches } = this.parts;
    const request = ++this.#lastId;
    const frame = { ...fields, request } as Frame<typeof BOX_CACHE, K>;
    const send = () => {
      const boxCache = boxCaches.pick(fields.recipient);
      if (boxCache) boxCaches.send(boxCache, type, frame);
      return boxCache !== undefined;
    };
    return new Promise((resolve) => {
      if (channel.closed) return resolve(undefined);
      const nowMs = Date.now();
      const retryAtMs = send() ? nowMs + RETRY_MS : 0;
      this.#waiting.set(request, { channel, send, resolve, retryAtMs, deadlineMs: nowMs + ACK_TIMEOUT_MS });
    });
  }

  settle(reply: BoxReply): void {
    this.#waiting.get(reply.request)?.resolve(reply);
    this.#waiting.delete(reply.request);
  }

  tick(nowMs: number): void {
    for (const [request, waiting] of this.#waiting) {
      if (nowMs >= waiting.deadlineMs) waiting.channel.fail('timeout');
      if (waiting.channel.closed) {
        this.parts.drops.count('box_cache_away');
        this.#waiting.delete(request);
        waiting.resolve(undefined);
      } else if (nowMs >= waiting.retryAtMs && waiting.send()) waiting.retryAtMs = nowMs + RETRY_MS;
    }
  }
}
