import { setImmediate as nextTurn } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { SETTINGS } from '@waystation/settings';
import { Capacity } from './capacity.js';
import { Drops, type Reason } from './drops.js';
import { type Entry, type Head, bytesOf } from './feed-table.js';
import { Feeds } from './feeds.js';
import type { Offer } from './formats.js';
import { PubIdentity } from './identity.js';
import type { PubSettings } from './settings.js';

/** Checking this many signatures holds the event loop for about 25 ms. */
const MAX_BATCH = 512;

/** Where a message came from. */
export interface Supplier {
  /** Whether this supplier's messages of a feed are still worth checking. */
  isTrustedWith(feed: string): boolean;
  /** Called once for each offer, with the reason if it was refused. */
  settle(offer: Offer, refusal?: Reason): void;
}

interface Delivery {
  readonly offer: Offer;
  readonly supplier: Supplier;
}

/** Checks messages and stores them. Those of one feed that arrive during a commit share the next. */
@Injectable()
export class Intake {
  readonly #queues = new Map<string, Delivery[]>();
  readonly #writers = new Set<Promise<void>>();

  constructor(
    @Inject(SETTINGS) private readonly settings: PubSettings,
    private readonly feeds: Feeds,
    private readonly capacity: Capacity,
    private readonly identity: PubIdentity,
    private readonly drops: Drops,
  ) {}

  /** The supplier bounds how much it has unsettled. */
  offer(offer: Offer, supplier: Supplier): void {
    const queue = this.#queues.get(offer.feed);
    if (queue) return void queue.push({ offer, supplier });
    const writer = this.#write(offer.feed, [{ offer, supplier }]).finally(() => this.#writers.delete(writer));
    this.#writers.add(writer);
  }

  /** Waits for all that has been offered so far. */
  async flush(): Promise<void> {
    await Promise.all(this.#writers);
  }

  async #write(feed: string, queue: Delivery[]): Promise<void> {
    this.#queues.set(feed, queue);
    while (queue.length > 0) {
      await nextTurn();
      const batch = queue.splice(0, MAX_BATCH);
      try {
        const refusals = await this.#store(feed, batch);
        for (const reason of refusals.values()) this.drops.count(reason);
        for (const one of batch) one.supplier.settle(one.offer, refusals.get(one));
      } catch (error) {
        const { reason } = this.drops.refusalFor(error);
        for (const { offer, supplier } of batch) supplier.settle(offer, reason);
      }
    }
    this.#queues.delete(feed);
  }

  /** A commit fails only because the feed has grown, which leaves less of the batch to store. */
  async #store(feed: string, batch: readonly Delivery[]): Promise<Map<Delivery, Reason>> {
    let head = this.feeds.headOf(feed);
    if (!head) return new Map(batch.map((one) => [one, 'unwanted']));
    // What looks like a gap may have been filled through another replica.
    if (hasGap(head, batch)) head = await this.feeds.refresh(feed);
    for (;;) {
      const { entries, refusals } = await this.#judge(feed, head, batch);
      if (entries.length === 0 || (await this.feeds.append(feed, head, entries))) return refusals;
      const latest: Head = await this.feeds.refresh(feed);
      if (latest.sequence <= head.sequence) throw new Error('The durable store has lost messages. Restart.');
      head = latest;
    }
  }

  async #judge(
    feed: string,
    head: Head,
    batch: readonly Delivery[],
  ): Promise<{ entries: Entry[]; refusals: Map<Delivery, Reason> }> {
    const entries: Entry[] = [];
    const refusals = new Map<Delivery, Reason>();
    const failed = new Set<Supplier>();
    let held: readonly Entry[] = [];
    let bytes = 0;

    const addNext = (offer: Offer): Reason | undefined => {
      const entry = offer.check(entries.at(-1) ?? head);
      if (typeof entry === 'string') return entry;
      const lack = this.#lackOfRoom(feed, head, bytes + bytesOf(entry));
      if (lack) return lack;
      bytes += bytesOf(entry);
      entries.push(entry);
      return undefined;
    };

    for (const delivery of batch) {
      const { offer, supplier } = delivery;
      const next = head.sequence + entries.length + 1;
      let refusal: Reason | undefined;
      if (failed.has(supplier) || !supplier.isTrustedWith(feed)) refusal = 'unwanted';
      else if (offer.sequence > next) refusal = 'out_of_order';
      else if (offer.sequence === next) refusal = addNext(offer);
      else {
        if (offer.sequence <= head.sequence && !entryAt(held, offer.sequence)) {
          held = await this.feeds.tableOf(feed).read(offer.sequence);
        }
        const ours = entryAt(entries, offer.sequence) ?? entryAt(held, offer.sequence);
        refusal = faultOfRival(offer, ours);
      }
      if (refusal) refusals.set(delivery, refusal);
      if (refusal && refusal !== 'out_of_order') failed.add(supplier);
    }
    return { entries, refusals };
  }

  #lackOfRoom(feed: string, head: Head, bytes: number): Reason | undefined {
    // After a restore the pub must be able to take back all of its own feed.
    if (feed === this.identity.id) return undefined;
    if (head.bytes + bytes > this.settings.ssbPubFeedQuota) return 'feed_full';
    return bytes > this.capacity.freeBytes ? 'relay_full' : undefined;
  }
}

/** Judges a second message for a place that is taken. A copy is no fault. */
function faultOfRival(offer: Offer, ours: Entry | undefined): Reason | undefined {
  if (ours && offer.isCopyOf(ours)) return undefined;
  const theirs = offer.check(offer.claimed);
  return typeof theirs === 'string' ? theirs : 'forked';
}

function entryAt(consecutive: readonly Entry[], sequence: number): Entry | undefined {
  return consecutive[sequence - (consecutive[0]?.sequence ?? 0)];
}

function hasGap(head: Head, batch: readonly Delivery[]): boolean {
  let reached = head.sequence;
  for (const { offer } of batch) {
    if (offer.sequence > reached + 1) return true;
    reached = Math.max(reached, offer.sequence);
  }
  return false;
}
