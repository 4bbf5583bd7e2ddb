// One relay's mail, by the best means that work: push, then long polls, then plain polls.
import { MAX_WAIT_SECONDS, type Mail, type StoredMessage } from '@waystation/zax/portable';
import { messageOf } from '../error.js';
import { type PushEnding, type PushOptions, pushFrames } from '../relay/push.js';
import type { RelayConnection } from '../relay/relay-connection.js';
import { backoffMs, childOf, elapsedMs, sleep, throwIfAborted } from '../waiting.js';
import { IdleLimit } from './idle-limit.js';
import { StockPoller } from './stock-poller.js';

/** How long to use long polls after a socket that gave nothing. */
const PUSH_RETRY_MS = 60_000;
/** How often a relay without extensions is asked again. A transient failure of `/info` looks just like stock Zax. */
const INFO_RETRY_MS = 60_000;
/** The step of the back-off that pauses for most of a second. */
const LONGER_PAUSE = 3;
/** An empty long poll that ends sooner than this was cut short by the relay or a proxy. */
const SHORTEST_LONG_POLL_MS = 1000;
/** Below the usual time-outs of proxies, which are 50 and 60 s. */
const LONG_POLL_SECONDS = Math.min(45, MAX_WAIT_SECONDS);
/** After a request of the app's, a waiting connection has this long to show life unasked, and then after a nudge. */
const CHECK_MS = { unasked: 1000, nudged: 2000 };

export type FeedItem = StoredMessage & { readonly token?: string };

export interface FeedOptions extends Partial<PushOptions> {
  readonly keepaliveSeconds: number;
  readonly pollSeconds: number;
}

export interface FeedReader {
  /** Resolves when it wants more. */
  deliver(items: FeedItem[]): Promise<void>;
  /** Rises with each deletion at this relay. */
  deletions(): number;
}

export class RelayFeed {
  #cursor?: number;
  #pushAgainAt = 0;
  #failures = 0;
  /** Ends the connection that waits for mail now. */
  #attempt?: AbortController;
  /** When that connection last brought something. Infinity while the reader is busy with it. */
  #heardAt = 0;
  #suspectedAt = 0;
  #isChecking = false;
  /** Connections given up since mail last came. A large page on a slow link is silent too, so each doubles the wait. */
  #droppedConnections = 0;
  readonly #idleLimit = new IdleLimit();
  readonly #poller: StockPoller;

  constructor(
    private readonly relay: RelayConnection,
    private readonly options: FeedOptions,
    private readonly reader: FeedReader,
    private readonly signal: AbortSignal,
  ) {
    this.#poller = new StockPoller(relay, () => reader.deletions(), signal);
  }

  /** Ends when the mailbox has been read to its end, and throws if the relay stays unreachable. */
  async drain(): Promise<void> {
    const { relay, signal } = this;
    await relay.withRetry({ cmd: 'count' }, signal);
    if (!relay.offers('fetch')) return this.reader.deliver(await this.#poller.poll());
    relay.report({ transport: 'poll' });
    for (;;) {
      const mail = (await relay.withRetry({ cmd: 'fetch', after: this.#cursor }, signal)).open<Mail>();
      if (mail.messages.length === 0) return;
      await this.#take(mail);
    }
  }

  /** Ends only by abort. */
  async follow(): Promise<never> {
    const { relay, signal } = this;
    relay.onConnectionSuspect.add(this.#suspectConnection);
    try {
      for (;;) {
        const attempt = childOf(signal);
        this.#attempt = attempt;
        try {
          await this.#followOnce(attempt.signal);
        } catch (error) {
          throwIfAborted(signal);
          if (attempt.signal.aborted) continue;
          relay.report({ state: 'offline', error: messageOf(error) });
          // Long polls fail too, so it was not WebSocket that was blocked.
          this.#pushAgainAt = 0;
          await relay.backOff(this.#failures++, signal);
        } finally {
          attempt.abort();
        }
      }
    } finally {
      relay.onConnectionSuspect.delete(this.#suspectConnection);
    }
  }

  readonly #suspectConnection = (action: 'check' | 'drop'): void => {
    if (action === 'drop') return this.#attempt?.abort();
    this.#suspectedAt = elapsedMs();
    if (this.#isChecking || !this.relay.offers('nudge')) return;
    this.#isChecking = true;
    // A failed nudge is a failed request, which has its own consequences.
    void this.#checkConnection()
      .catch(() => undefined)
      .finally(() => (this.#isChecking = false));
  };

  /** A change of network leaves the waiting connection silent, while new requests work. */
  async #checkConnection(): Promise<void> {
    const { relay, signal } = this;
    for (let checkedAt = -1; checkedAt < this.#suspectedAt;) {
      checkedAt = this.#suspectedAt;
      const attempt = this.#attempt;
      const isAlive = (): boolean => this.#heardAt >= checkedAt || attempt !== this.#attempt;
      await sleep(CHECK_MS.unasked, signal);
      if (isAlive()) continue;
      await relay.command({ cmd: 'nudge' }, signal);
      await sleep(CHECK_MS.nudged * 2 ** this.#droppedConnections, signal);
      if (isAlive()) continue;
      this.#droppedConnections++;
      attempt?.abort();
    }
  }

  async #followOnce(signal: AbortSignal): Promise<void> {
    const { relay, options } = this;
    const { WebSocket } = options;
    await relay.session(signal);
    if (WebSocket && relay.offers('push') && elapsedMs() >= this.#pushAgainAt) {
      return this.#push(
        { WebSocket, keepaliveSeconds: this.#idleLimit.within(options.keepaliveSeconds) },
        signal,
      );
    }
    if (relay.offers('fetch')) return this.#longPoll(signal);
    await this.reader.deliver(await this.#poller.poll());
    this.#failures = 0;
    await sleep(options.pollSeconds * 1000, signal);
    if (elapsedMs() > relay.askedForInfoAt + INFO_RETRY_MS) await relay.askForInfo();
  }

  async #push(options: PushOptions, signal: AbortSignal): Promise<void> {
    const { relay } = this;
    const frames = pushFrames(relay, this.#cursor, options, signal);
    const pushAgainAt = elapsedMs() + PUSH_RETRY_MS;
    let worked = false;
    let ending: PushEnding = 'ended';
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
    if (ending === 'cut') this.#idleLimit.cutAfter(elapsedMs() - this.#heardAt);
    relay.report({ state: 'connecting' });
    // Whoever replaced our session gets time to use theirs.
    await sleep(backoffMs(ending === 'replaced' ? LONGER_PAUSE : 0), signal);
  }

  async #longPoll(signal: AbortSignal): Promise<void> {
    const { relay } = this;
    const longest = this.#idleLimit.within(Math.min(LONG_POLL_SECONDS, relay.info?.limits.waitSeconds ?? 0));
    // The first answer comes at once, to show that the relay is there.
    const isSettled = relay.status.state === 'online' && relay.status.transport === 'long-poll';
    const wait = isSettled ? longest : 0;
    const startedAt = elapsedMs();
    const command = { cmd: 'fetch', after: this.#cursor, wait };
    const reply = await relay.command(command, signal, { waitMs: wait * 1000 }).catch((error: unknown) => {
      const idleMs = elapsedMs() - startedAt;
      if (!signal.aborted && idleMs < wait * 1000) this.#idleLimit.cutAfter(idleMs);
      throw error;
    });
    const mail = reply.open<Mail>();
    this.#failures = 0;
    relay.report({ transport: 'long-poll' });
    await this.#take(mail);
    const cutShort =
      isSettled && mail.messages.length === 0 && elapsedMs() - startedAt < SHORTEST_LONG_POLL_MS;
    if (cutShort) await sleep(backoffMs(LONGER_PAUSE), signal);
  }

  async #take({ messages, cursor }: Mail): Promise<void> {
    this.#heardAt = Infinity;
    this.#droppedConnections = 0;
    try {
      await this.reader.deliver(messages);
    } finally {
      this.#heardAt = elapsedMs();
    }
    this.#cursor = cursor;
  }
}
