import { setMaxListeners } from 'node:events';
import { type BeforeApplicationShutdown, Inject, Injectable, Module } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Engine, EngineFullError, EngineUnavailableError, type JobQueue, type Key } from '@waystation/engine';
import { type CounterBy, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { LastingRecords, type RecordWriter } from '@waystation/storage';
import type { RelayInfo, WakeTarget } from '@waystation/zax';
import { type Post, post } from './post.js';
import { QueueShares } from './queue-shares.js';
import type { WakeSettings } from './settings.js';
import { parseTarget, targetRecord } from './target.js';
import { WebPush } from './web-push.js';
import { webhookPost } from './webhook.js';

const CONCURRENCY = 64;
const RESULTS = ['sent', 'gone', 'rejected', 'unavailable'] as const;
const DROP_REASONS = [
  'bad_target',
  'target_not_allowed',
  'queue_full',
  'gave_up',
  'store_unavailable',
] as const;

/** The name of a Zax mailbox or of a telehash endpoint. */
export type Recipient = Name;

const writerAt = (address: string, deadlineMs?: number): RecordWriter => ({
  kind: 'wake-up',
  address: () => address,
  deadlineMs,
});

/** Tells absent recipients that they have mail, and nothing more. While it is off, it never calls the engine. */
@Injectable()
export class Wakeups implements BeforeApplicationShutdown {
  /** What clients are told. Undefined while it is off. */
  readonly offer: RelayInfo['wake'];
  readonly #webPush: WebPush | undefined;
  readonly #queue: JobQueue | undefined;
  readonly #results: CounterBy<(typeof RESULTS)[number]>;
  readonly #drops: CounterBy<(typeof DROP_REASONS)[number]>;
  readonly #scheduling = new Map<Recipient, Promise<void>>();
  readonly #shares: QueueShares;
  readonly #stop = new AbortController();

  constructor(
    @Inject(SETTINGS) private readonly settings: WakeSettings,
    private readonly engine: Engine,
    private readonly secret: ClusterSecret,
    private readonly records: LastingRecords,
    private readonly log: Log,
    metrics: Metrics,
  ) {
    this.#results = metrics.counterBy(
      'wake_requests_total',
      'Requests to push services and the webhook.',
      'result',
      RESULTS,
    );
    this.#drops = metrics.drops('wake', DROP_REASONS);
    this.#shares = new QueueShares(settings);
    const { wakePushHosts, wakeContact, wakeWebhookUrl } = settings;
    if (wakePushHosts && wakeContact) this.#webPush = new WebPush(wakePushHosts, wakeContact, secret);
    const methods: WakeTarget['method'][] = [];
    if (this.#webPush) methods.push('webpush');
    if (wakeWebhookUrl) methods.push('webhook');
    if (methods.length === 0) return;

    this.offer = { methods, vapidKey: this.#webPush?.vapidKey };
    setMaxListeners(CONCURRENCY, this.#stop.signal);
    const { wakeQueueJobs: maxJobs, wakeAttempts: attempts, wakeBackoff: backoffMs } = settings;
    const policy = { maxJobs, attempts, backoffMs, concurrency: CONCURRENCY };
    this.#queue = engine.jobs.queue('wake', policy, (group, isLast) => this.#deliver(group, isLast));
  }

  /** Replaces any earlier registration. Gives its life in seconds, or undefined for a target that is refused. */
  async register(
    recipient: Recipient,
    request: unknown,
    address: string,
    deadlineMs?: number,
  ): Promise<number | undefined> {
    const target = parseTarget(request);
    if (!target || !this.#allows(target)) {
      this.#drops.count(target ? 'target_not_allowed' : 'bad_target');
      return undefined;
    }
    const ttlMs = this.settings.wakeTtl;
    await this.records.write(
      this.#keyOf(recipient),
      targetRecord.encode(target),
      ttlMs,
      writerAt(address, deadlineMs),
    );
    return Math.floor(ttlMs / 1000);
  }

  unregister(recipient: Recipient, address: string, deadlineMs?: number): Promise<void> {
    return this.records.delete(this.#keyOf(recipient), writerAt(address, deadlineMs));
  }

  /** Starts a registration's life again, in the background. */
  renew(recipient: Recipient): void {
    if (this.offer) this.records.renew(this.#keyOf(recipient), this.settings.wakeTtl).catch(this.#failed);
  }

  /** For mail that is stored and that nobody has heard of. It works in the background. */
  wake(recipient: Recipient, senderAddress = ''): void {
    if (!this.#queue || this.#scheduling.has(recipient)) return;
    const scheduled = this.#schedule(this.#queue, this.#keyOf(recipient), senderAddress)
      .catch(this.#failed)
      .finally(() => this.#scheduling.delete(recipient));
    this.#scheduling.set(recipient, scheduled);
  }

  async beforeApplicationShutdown(): Promise<void> {
    this.#stop.abort();
    await Promise.all(this.#scheduling.values());
  }

  async #schedule(queue: JobQueue, key: Key, senderAddress: string): Promise<void> {
    if (!(await this.engine.keys.get(key))) return;
    const pause = await this.engine.keys.get(this.#pauseKey(key.group));
    // Bounded, since the clock may have been put back.
    const pauseMs = pause
      ? Math.min(this.settings.wakeInterval, Number(pause.value.toString()) - Date.now())
      : 0;
    const share = this.#shares.shareFor(senderAddress, key.group);
    if (!(await queue.add(key.group, Math.max(this.settings.wakeDelay, pauseMs), share))) {
      this.#drops.count('queue_full');
    }
  }

  async #deliver(group: Name, isLastAttempt: boolean): Promise<'done' | 'retry'> {
    const { keys } = this.engine;
    const stored = await keys.get({ group });
    const target = stored && targetRecord.decode(stored.value);
    if (!target) return 'done';
    const request = await this.#postTo(target);
    if (!request) {
      this.#drops.count('target_not_allowed');
      return 'done';
    }
    const ttlMs = this.settings.wakeInterval;
    await keys
      .set(this.#pauseKey(group), Buffer.from(String(Date.now() + ttlMs)), { ttlMs })
      .catch(this.#failed);

    const answer = await post(request, this.#stop.signal);
    // By its version, since the device may have registered anew meanwhile.
    if (answer === 'gone') await keys.delete({ group }, stored.version);
    this.#results.count(answer);
    if (answer !== 'unavailable') return 'done';
    if (isLastAttempt) this.#drops.count('gave_up');
    return 'retry';
  }

  /** Undefined if the operator has withdrawn the target's host or method since it was registered. */
  async #postTo(target: WakeTarget): Promise<Post | undefined> {
    if (target.method === 'webpush') return this.#allows(target) ? this.#webPush?.postTo(target) : undefined;
    const { wakeWebhookUrl: url, wakeWebhookSecret: secret } = this.settings;
    return url && secret ? webhookPost(url, secret, target.token) : undefined;
  }

  #allows(target: WakeTarget): boolean {
    return Boolean(
      target.method === 'webpush' ? this.#webPush?.allows(target.endpoint) : this.settings.wakeWebhookUrl,
    );
  }

  #keyOf(recipient: Recipient): Key {
    return { group: this.secret.name('wake registration', recipient) };
  }

  /** Holds the time before which new mail wakes nobody. */
  #pauseKey(registration: Name): Key {
    return { group: this.secret.name('wake pause', registration) };
  }

  readonly #failed = (error: unknown): void => {
    if (error instanceof EngineUnavailableError || error instanceof EngineFullError) {
      this.#drops.count('store_unavailable');
    } else this.log.fault('wake', 'A wake-up failed.', error);
  };
}

/** The roles of one process share one `Wakeups`. */
@Module({ providers: [Wakeups], exports: [Wakeups] })
export class WakeModule {}
