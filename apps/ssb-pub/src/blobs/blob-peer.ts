import type { RpcStream, SsbPeer } from '@waystation/scuttlebutt';
import type { BlobDropCounter } from './drops.js';
import { Turns } from './turns.js';

/** The most blobs in each list that is kept for one connection. */
export const MAX_LISTED = 2000;
const MAX_MENTIONS = 200;

/** One connection's part in the trade of blobs. A note about a blob is minus the hops of a want, or the size held. */
export class BlobPeer {
  /** Its wants that have yet to be looked up, with their hops. */
  readonly asked = new Map<string, number>();
  /** Its wants that we could not meet, oldest first. It is told when one arrives. */
  readonly awaited = new Set<string>();
  /** What it holds of our wants, with the sizes that it claims. */
  readonly offers = new Map<string, number>();
  /** The latest blobs that it said it holds while we did not want them, with their sizes. */
  readonly mentions = new Map<string, number>();
  /** One of each at a time, so that many calls hold no more memory than one. */
  readonly downloads = new Turns();
  readonly lookups = new Turns();

  readonly #unsent = new Map<string, number>();
  #notes: RpcStream | undefined;
  #isSending = false;

  constructor(
    readonly peer: SsbPeer,
    private readonly refusals: BlobDropCounter,
  ) {}

  /** Adds to one of this trader's lists, unless it is full. */
  addCapped(addCapped: Map<string, number>, id: string, value: number): void {
    if (addCapped.size < MAX_LISTED || addCapped.has(id)) addCapped.set(id, value);
    else this.refusals.count('blob_too_many');
  }

  /** Some wants are never met, so the oldest makes way. */
  addAwaited(id: string): void {
    this.awaited.add(id);
    const [oldest] = this.awaited;
    if (this.awaited.size <= MAX_LISTED || oldest === undefined) return;
    this.awaited.delete(oldest);
    this.refusals.count('blob_too_many');
  }

  /** A stock app gives a new blob's size before it wants it, and after a reconnection may never give it again. */
  mention(id: string, size: number): void {
    this.mentions.set(id, size);
    const [oldest] = this.mentions.keys();
    if (this.mentions.size > MAX_MENTIONS && oldest !== undefined) this.mentions.delete(oldest);
  }

  /** Takes the stream of its `createWants` call, in place of any earlier one. */
  subscribe(notes: RpcStream, wants: Iterable<[id: string, hops: number]>): void {
    this.#notes?.end();
    this.#notes = notes;
    // The first answer must come even if it is empty: by it, stock peers know that the method exists.
    notes.write(Object.fromEntries([...wants].map(([id, hops]) => [id, -hops])));
    void this.#send();
  }

  sendWant(id: string, hops: number): void {
    if (this.#notes) this.#queueNote(id, -hops);
  }

  sendSize(id: string, size: number): void {
    this.awaited.delete(id);
    this.#queueNote(id, size);
  }

  #queueNote(id: string, note: number): void {
    this.addCapped(this.#unsent, id, note);
    void this.#send();
  }

  /** Notes gather while the peer is not reading, and leave as one. */
  async #send(): Promise<void> {
    if (this.#isSending || !this.#notes) return;
    this.#isSending = true;
    await this.#notes.drained();
    this.#isSending = false;
    if (this.#unsent.size > 0) this.#notes.write(Object.fromEntries(this.#unsent));
    this.#unsent.clear();
  }
}
