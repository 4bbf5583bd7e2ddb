import type { StaleGeneration, TrackedUpload, UploadedBatch } from '@waystation/zax/portable';
import { ClientError, hasCode } from '../error.js';
import type { RelayConnection, RelayReply } from '../relay/relay-connection.js';
import type { CopyTracker } from './copy-tracker.js';
import { type CopyEnd, type OutboxEntry, isStored, wasStored } from './outbox-record.js';
import type { OutboxStore } from './outbox-store.js';

/** How wrong our reading of a relay's clock may be. */
const CLOCK_ERROR_SECONDS = 10;
/** A batch is kept small enough for a slow network, and its messages for the relay to store them in one step. */
const BATCH = { messages: 50, characters: 100_000, charactersEach: 8000 };
const TOKEN = /^[\w+/=-]{20,}$/;

export interface UploadParts {
  readonly store: OutboxStore;
  readonly life: AbortSignal;
  /** Whether a caller waits to hear of a refusal. Other messages are never given up while no relay has them. */
  isAwaited(entry: OutboxEntry): boolean;
  failing(): void;
  end(entry: OutboxEntry, relay: RelayConnection, how: CopyEnd, refusal?: Error): Promise<void>;
}

/** A new session or generation has begun, so lost mail must be looked for first. */
class NotUpToDate extends Error {}

const isUploaded = (answer: TrackedUpload | StaleGeneration): answer is TrackedUpload => 'token' in answer;

/** Gives one relay one recipient's messages, one at a time and in order, so that any mix of the copies is in order too. */
export class UploadQueue {
  failures = 0;
  /** Whether a message has had to go on without this relay, and it has not caught up since. */
  isLagging = false;
  /** Set by a batch that was not stored whole, for the rest of this queue. Something on the way may refuse every batch. */
  #sendsSingly = false;

  constructor(
    private readonly relay: RelayConnection,
    private readonly tracker: CopyTracker,
    private readonly to: string,
    private readonly parts: UploadParts,
  ) {}

  /** Calls `done` in the same turn in which it finds nothing left. It rejects only on close. */
  async run(done: () => void): Promise<void> {
    const { relay, parts } = this;
    while (this.#next()) {
      try {
        await this.#uploadNext();
        this.failures = 0;
      } catch (error) {
        if (error instanceof NotUpToDate) continue;
        this.failures++;
        parts.failing();
        await relay.backOff(this.failures - 1, parts.life);
      }
    }
    done();
  }

  /** One that this relay has refused is tried again while no relay has it, or a later one would overtake it. */
  #next(): OutboxEntry | undefined {
    const queue = this.parts.store.queueTo(this.to);
    const isNeeded = (entry: OutboxEntry): boolean =>
      this.#isDue(entry) || (this.#wasRefused(entry) && !isStored(entry));
    const needed = queue.find(isNeeded);
    return needed && queue.find((entry) => entry === needed || this.#wasRefused(entry));
  }

  #isDue({ record }: OutboxEntry): boolean {
    return !record.tokens[this.relay.url] && !record.ends?.[this.relay.url];
  }

  #wasRefused({ record }: OutboxEntry): boolean {
    return record.ends?.[this.relay.url] === 'refused';
  }

  /** It chooses in the same turn in which it finds no copy left that may be lost, so that none is overtaken. */
  async #nextAfterLostMail(): Promise<OutboxEntry | undefined> {
    const checked = new Set<OutboxEntry>();
    for (;;) {
      const outdated = this.tracker.outdatedIn(this.parts.store.queueTo(this.to));
      const unchecked = outdated.filter((entry) => !checked.has(entry));
      if (unchecked.length === 0) return this.#next();
      for (const entry of unchecked) checked.add(entry);
      await this.tracker.check(unchecked);
    }
  }

  async #uploadNext(): Promise<void> {
    const { relay, tracker, parts } = this;
    await tracker.catchUp();
    const entry = await this.#nextAfterLostMail();
    if (!entry || (await parts.store.isSettled(entry))) return;
    const { to, payload } = entry.record;
    if (this.#isOutlived(entry)) return parts.end(entry, relay, 'unknown');
    const batch = this.#batchFrom(entry);
    if (batch.length > 1) return this.#uploadBatch(batch);

    // This try may store it, so another relay's refusal must not end it meanwhile.
    const isRetry = this.#wasRefused(entry);
    if (isRetry) entry.record.ends = { ...entry.record.ends, [relay.url]: undefined };
    const beforeEachTry = (): void => {
      if (!tracker.isUpToDate || entry !== this.#next()) throw new NotUpToDate();
    };
    try {
      const tracking = relay.offers('tracking') && { track: true, generation: tracker.generation };
      const command = { cmd: 'upload', to, payload, ...tracking };
      this.#noteStored(entry, await relay.command(command, parts.life, { beforeEachTry }));
    } catch (error) {
      if (!hasCode(error, 'refused', 'mailbox-full', 'relay-full')) throw error;
      return this.#noteRefused(entry, error as Error, isRetry);
    }
    await parts.store.save(entry);
  }

  #isOutlived({ record }: OutboxEntry): boolean {
    return this.relay.time > (record.storedUntil ?? Infinity) + CLOCK_ERROR_SECONDS;
  }

  /** The due messages from `first` on, up to the first that must go by itself. */
  #batchFrom(first: OutboxEntry): OutboxEntry[] {
    if (this.#sendsSingly || !this.relay.offers('batch')) return [];
    const queue = this.parts.store.queueTo(this.to);
    const batch: OutboxEntry[] = [];
    let characters = 0;
    for (const entry of queue.slice(queue.indexOf(first))) {
      const { length } = entry.record.payload.ctext;
      characters += length;
      const fits =
        batch.length < BATCH.messages && characters <= BATCH.characters && length <= BATCH.charactersEach;
      if (!fits || !this.#isDue(entry) || this.#isOutlived(entry)) break;
      batch.push(entry);
    }
    return batch;
  }

  /** Whatever is not stored goes again by itself, which deals with the refusal. */
  async #uploadBatch(batch: OutboxEntry[]): Promise<void> {
    const { relay, tracker, parts } = this;
    for (const entry of batch.slice(1)) if (await parts.store.isSettled(entry)) return;
    const beforeEachTry = (): void => {
      const isCurrent = batch[0] === this.#next() && batch.every((entry) => !entry.settled);
      if (!tracker.isUpToDate || !isCurrent) throw new NotUpToDate();
    };
    const payloads = batch.map(({ record }) => record.payload);
    const command = { cmd: 'uploadBatch', to: this.to, payloads, generation: tracker.generation };
    // A replica of an earlier version refuses the command.
    const reply = await relay.command(command, parts.life, { beforeEachTry }).catch((error: unknown) => {
      this.#sendsSingly = !(error instanceof NotUpToDate);
      if (!hasCode(error, 'refused', 'relay-full')) throw error;
    });
    const answer = reply?.open<UploadedBatch | StaleGeneration>();
    if (answer) tracker.noteGeneration(answer.generation, !('verdicts' in answer));
    if (answer && !('verdicts' in answer)) throw new NotUpToDate();

    const stored: OutboxEntry[] = [];
    for (const [i, entry] of batch.entries()) {
      const verdict = answer?.verdicts[i];
      if (!answer || !verdict || !('token' in verdict)) break;
      this.#noteToken(entry, verdict.token, { ...verdict, generation: answer.generation, time: answer.time });
      stored.push(entry);
    }
    this.#sendsSingly = stored.length < batch.length;
    for (const entry of stored) await parts.store.save(entry);
  }

  /** Rejects if some message must go on trying here. */
  async #noteRefused(entry: OutboxEntry, refusal: Error, isRetry: boolean): Promise<void> {
    const { relay, parts } = this;
    const mayGiveUp = (each: OutboxEntry): boolean =>
      this.#isDue(each) && (isStored(each) || (parts.isAwaited(each) && !wasStored(each)));
    if (mayGiveUp(entry) && !isRetry) {
      await parts.end(entry, relay, 'refused', refusal);
      if (this.#next() === entry) throw refusal;
      return;
    }
    // New mail may not overtake it, and its callers must not wait for room that may never come.
    for (const later of parts.store.queueTo(this.to).filter(mayGiveUp)) {
      await parts.end(later, relay, 'refused', refusal);
    }
    if (this.#next()) throw refusal;
  }

  /** A replica of version 0.1.0 answers as stock Zax does, whatever it was asked. */
  #noteStored(entry: OutboxEntry, reply: RelayReply): void {
    const answer = reply.lines.length > 1 ? reply.open<TrackedUpload | StaleGeneration>() : undefined;
    const tracked = answer && isUploaded(answer) ? answer : undefined;
    if (answer) this.tracker.noteGeneration(answer.generation, !tracked);
    if (answer && !tracked) throw new NotUpToDate();
    this.#noteToken(entry, tracked?.token ?? reply.lines[0] ?? '', tracked);
  }

  #noteToken({ record }: OutboxEntry, token: string, tracked: TrackedUpload | undefined): void {
    const { url } = this.relay;
    if (!TOKEN.test(token)) throw new ClientError('unreachable', `${url} gave no storage token.`);
    record.tokens[url] = token;
    if (record.ends) record.ends = { ...record.ends, [url]: undefined };
    record.terms = {
      ...record.terms,
      [url]: tracked && {
        generation: tracked.generation,
        expiresAt: tracked.expiresAt,
        seenAt: tracked.time,
      },
    };
    record.storedUntil ??= tracked?.expiresAt ?? null;
  }
}
