import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { Inject, Injectable } from '@nestjs/common';
import { Access } from '@waystation/access';
import { Engine } from '@waystation/engine';
import type { Drain } from '@waystation/net';
import { Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import type { Fields } from '@waystation/zax';
import { type WebSocket, WebSocketServer } from 'ws';
import { CommandAuthenticator } from '../commands/command-authenticator.js';
import { ZaxDrops } from '../drops.js';
import { splitLines } from '../http/lines.js';
import { BufferBudget } from '../limits/buffer-budget.js';
import { Sessions, type ZaxSession } from '../login/sessions.js';
import { MailNotifier } from '../messages/mail-notifier.js';
import type { MailPage } from '../messages/mail-page.js';
import { Messages } from '../messages/messages.js';
import { RETRY_SOON_MS, refusal, refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { LongPoll } from './long-poll.js';
import { type PushParts, PushSocket, closeWith } from './push-socket.js';
import { Subscription } from './subscription.js';

const TICK_MS = 500;
const MAX_SUBSCRIBE_BYTES = 1024;
/** Subscriptions to one mailbox. The oldest makes room, since a phone that changes network leaves dead sockets. */
const MAX_SUBSCRIPTIONS_PER_HPK = 8;
/** What a socket may have unsent beside its largest frame. Any more is pongs that the client asks for and does not read. */
const MAX_UNSENT_BYTES_BEYOND_DOWNLOAD = 2 * 1024 ** 2;
/** After an outage all subscriptions poll again, spread over this time. */
const RECOVERY_SPREAD_MS = 3000;
const CLOSE_LIMIT_MS = 2000;

/** Every push socket and long poll of this replica. */
@Injectable()
export class Push {
  readonly #parts: PushParts;
  readonly #server: WebSocketServer;
  readonly #ticks = setInterval(() => this.#tick(), TICK_MS);
  #closing = false;

  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly authenticator: CommandAuthenticator,
    notifier: MailNotifier,
    messages: Messages,
    sessions: Sessions,
    budget: BufferBudget,
    drops: ZaxDrops,
    metrics: Metrics,
    engine: Engine,
    access: Access,
  ) {
    const options = { noServer: true, maxPayload: MAX_SUBSCRIBE_BYTES, closeTimeout: CLOSE_LIMIT_MS };
    this.#server = new WebSocketServer(options);
    const all = new Set<Subscription>();
    const pushed = metrics.counter('zax_pushed_messages_total', 'Messages sent on push sockets.');
    this.#parts = {
      notifier,
      messages,
      sessions,
      all,
      budget,
      drops,
      pushed,
      timeoutMs: settings.zaxPushTimeout,
    };
    metrics.gauge(
      'zax_subscriptions',
      'Push sockets and long polls that are waiting for mail.',
      () => all.size,
      'sum',
    );
    access.onChange(() => {
      for (const subscription of all) subscription.endUnlessAllowed();
    });
    engine.onRecovered(() => {
      for (const subscription of all) {
        subscription.recheckAt(performance.now() + Math.random() * RECOVERY_SPREAD_MS);
      }
    });
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, address: string): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket) => this.#accept(webSocket, address));
  }

  /** Ends early, with an empty page, if `abandoned` calls back. */
  longPoll(
    session: ZaxSession,
    fields: Fields<'fetch'>,
    abandoned: (stop: () => void) => void,
  ): Promise<MailPage> {
    return new Promise((resolve, reject) => {
      const poll = new LongPoll(this.#parts, session, fields, { resolve, reject });
      this.#start(poll);
      abandoned(() => poll.end());
    });
  }

  /** Long polls get an empty answer, and sockets are told to come back. */
  async close(drain: Drain): Promise<void> {
    this.#closing = true;
    await drain.spread(this.#parts.all, (subscription) => subscription.end());
    clearInterval(this.#ticks);
    for (const webSocket of this.#server.clients) closeWith(webSocket, refusal('unavailable'));
  }

  #accept(webSocket: WebSocket, address: string): void {
    const { drops, timeoutMs } = this.#parts;
    const fail = (error: unknown): void => closeWith(webSocket, drops.refusalFor(error));
    let deadline: NodeJS.Timeout | undefined = setTimeout(
      () => fail(refusal('never_subscribed')),
      timeoutMs,
    ).unref();
    webSocket.on('error', () => drops.count('malformed'));
    webSocket.on('ping', () => {
      if (webSocket.bufferedAmount < 2 * this.settings.zaxDownloadSize + MAX_UNSENT_BYTES_BEYOND_DOWNLOAD) {
        return;
      }
      drops.count('slow_reader');
      webSocket.terminate();
    });
    webSocket.on('close', () => clearTimeout(deadline));
    webSocket.on('message', (frame: Buffer) => {
      if (webSocket.readyState !== webSocket.OPEN) return;
      if (!deadline) return fail(refusal('malformed'));
      clearTimeout(deadline);
      deadline = undefined;
      this.#subscribe(webSocket, splitLines(frame), address).catch(fail);
    });
    if (this.#closing) fail(refusal('unavailable'));
  }

  async #subscribe(webSocket: WebSocket, lines: Buffer[], address: string): Promise<void> {
    const authentic = await this.authenticator.open(lines, 'push');
    await this.authenticator.admit(authentic, address);
    const { session, nonce, command } = authentic;
    if (command.cmd !== 'subscribe') refuse('bad_command');
    if (webSocket.readyState !== webSocket.OPEN) return;
    this.#start(
      new PushSocket(this.#parts, {
        webSocket,
        address,
        session,
        nonce: nonce.toString('base64'),
        fields: command.fields,
      }),
    );
  }

  #start(subscription: Subscription): void {
    subscription.start();
    if (this.#closing) return subscription.end();
    const listeners = this.#parts.notifier.listenersOf(subscription.mailbox);
    const [oldest] = listeners;
    if (listeners.length > MAX_SUBSCRIPTIONS_PER_HPK && oldest instanceof Subscription) {
      oldest.end(refusal('rate_limited', RETRY_SOON_MS));
    }
  }

  #tick(): void {
    const nowMs = performance.now();
    for (const subscription of this.#parts.all) subscription.tick(nowMs);
  }
}
