// One relay's mail, by the best means that work: push, then long polls, then plain polls.
import {
  MAX_MESSAGES_PER_COMMAND,
  MAX_WAIT_SECONDS,
  type Mail,
  type StoredMessage,
} from '@waystation/zax/portable';
import { messageOf } from '../error.js';
import { type PushOptions, pushFrames } from '../relay/push.js';
import type { RelayConnection } from '../relay/relay-connection.js';
import { backoffMs, sleep, throwIfAborted } from '../waiting.js';

/** How long to use long polls after a socket that gave nothing. */
const PUSH_RETRY_MS = 60_000;
/** How often a relay without extensions is asked again. A transient failure of `/info` looks just like stock Zax. */
const INFO_RETRY_MS = 60_000;
/** The step of the back-off that pauses for most of a second. */
const LONGER_PAUSE = 3;
/** An empty long poll that ends sooner than this was cut short by the relay or a proxy. */
const SHORTEST_LONG_POLL_MS = 1000;

export type FeedItem = StoredMessage & { readonly token?: string };

export interface FeedOptions extends Partial<PushOptions> {
  readonly keepaliveSeconds: number;
  readonly pollSeconds: number;
}

/** Resolves when the reader wants more. */
type Deliver = (items: FeedItem[]) => Promise<void>;

const nameOf = (item?: FeedItem): string => JSON.stringify([item?.from, item?.nonce]);

export class RelayFeed {
  #cursor?: number;
  #pushAgainAt = 0;
  #failures = 0;

  constructor(
    private readonly relay: RelayConnection,
    private readonly options: FeedOptions,
    private readonly deliver: Deliver,
    private readonly signal: AbortSignal,
  ) {}

  /** Ends when the mailbox has been read to its end, and throws if the relay stays unreachable. */
  async drain(): Promise<void> {
    const { relay, signal } = this;
    await relay.withRetry({ cmd: 'count' }, signal);
    if (!relay.offers('fetch')) return this.#poll();
    relay.report({ transport: 'poll' });
    for (;;) {
      const mail = (await relay.withRetry({ cmd: 'fetch', after: this.#cursor }, signal)).open<Mail>();
      if (mail.messages.length === 0) return;
      await this.#take(mail);
    }
  }

  /** Ends only by abort. */
  async follow(): Promise<never> {
    for (;;) {
      try {
        await this.#followOnce();
      } catch (error) {
        throwIfAborted(this.signal);
        this.relay.report({ state: 'offline', error: messageOf(error) });
        // Long polls fail too, so it was not WebSocket that was blocked.
        this.#pushAgainAt = 0;
        await sleep(backoffMs(this.#failures++), this.signal);
      }
    }
  }

  async #followOnce(): Promise<void> {
    const { relay, signal, options } = this;
    const { WebSocket } = options;
    await relay.session(signal);
    if (WebSocket && relay.offers('push') && Date.now() >= this.#pushAgainAt) {
      return this.#push({ ...options, WebSocket });
    }
    if (relay.offers('fetch')) return this.#longPoll();
    await this.#poll();
    this.#failures = 0;
    await sleep(options.pollSeconds * 1000, signal);
    if (Date.now() > relay.askedForInfoAt + INFO_RETRY_MS) await relay.askForInfo();
  }

  async #push(options: PushOptions): Promise<void> {
    const { relay, signal } = this;
    const frames = pushFrames(relay, this.#cursor, options, signal);
    const pushAgainAt = Date.now() + PUSH_RETRY_MS;
    let worked = false;
    let ending = 'ended';
    try {
      for (;;) {
        const next = await frames.next();
        if (next.done) {
          ending = next.value;
          break;
        }
        worked = true;
        this.#failures = 0;
        relay.report({ state: 'online', transport: 'push', error: undefined });
        await this.#take(next.value);
      }
    } catch {
      // A page's policy may forbid the socket outright. Whatever else is wrong, the next request will tell.
      throwIfAborted(signal);
    } finally {
      await frames.return('ended');
    }
    if (!worked && ending !== 'replaced') {
      this.#pushAgainAt = pushAgainAt;
      return;
    }
    relay.report({ state: 'connecting' });
    // Whoever replaced our session gets time to use theirs.
    await sleep(backoffMs(ending === 'replaced' ? LONGER_PAUSE : 0), signal);
  }

  async #longPoll(): Promise<void> {
    const { relay } = this;
    const longest = Math.min(MAX_WAIT_SECONDS, relay.info?.limits.waitSeconds ?? 0);
    // The first answer comes at once, to show that the relay is there.
    const isSettled = relay.status.state === 'online' && relay.status.transport === 'long-poll';
    const wait = isSettled ? longest : 0;
    const startedAt = Date.now();
    const command = { cmd: 'fetch', after: this.#cursor, wait };
    const mail = (await relay.command(command, this.signal, { waitMs: wait * 1000 })).open<Mail>();
    this.#failures = 0;
    relay.report({ transport: 'long-poll' });
    await this.#take(mail);
    const cutShort =
      isSettled && mail.messages.length === 0 && Date.now() - startedAt < SHORTEST_LONG_POLL_MS;
    if (cutShort) await sleep(backoffMs(LONGER_PAUSE), this.signal);
  }

  async #take({ messages, cursor }: Mail): Promise<void> {
    await this.deliver(messages);
    this.#cursor = cursor;
  }

  /** Stock Zax pages by position, which deletes shift. So pages overlap by one, and a shift starts the pass again. */
  async #poll(): Promise<void> {
    const ask = async <Value>(cmd: string, fields = {}): Promise<Value> =>
      (await this.relay.withRetry({ cmd, ...fields }, this.signal)).open<Value>();
    let start = 0;
    let anchor: FeedItem | undefined;
    for (;;) {
      const total = await ask<number>('count');
      this.relay.report({ transport: 'poll' });
      if (!anchor && start >= total) return;
      const from: number = anchor ? start - 1 : start;
      const count = MAX_MESSAGES_PER_COMMAND;
      const page: FeedItem[] = from < total ? await ask<FeedItem[]>('download', { start: from, count }) : [];
      if (anchor && nameOf(page.shift()) !== nameOf(anchor)) {
        start = 0;
        anchor = undefined;
        continue;
      }
      if (!anchor && page.length === 0) return;
      await this.deliver(page);
      start += page.length;
      anchor = page.at(-1);
    }
  }
}
