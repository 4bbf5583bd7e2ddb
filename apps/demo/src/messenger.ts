import type { Client, Delivery, DeliveryState, Message } from '@waystation/client';
import { Bubble, incomingFile, plainName, sizeOf, timeOfDay } from './bubble.js';
import { Conversations } from './conversations.js';
import { attempt } from './dom.js';
import { type HistoryEntry, historyEntry, loadHistory, saveToHistory, upgradeHistory } from './history.js';

const STATE_LABELS: Record<DeliveryState, string> = {
  queued: 'Queued',
  stored: 'Stored',
  taken: 'Taken',
  expired: 'Expired',
  failed: 'Failed',
  unknown: 'Unknown',
};
const UNDELIVERED: (DeliveryState | undefined)[] = ['expired', 'failed', 'unknown'];
const ID_WORDS = 4;

/** Joins the client to the conversations on the page. */
export class Messenger {
  readonly #conversations = new Conversations();
  /** By id, since another tab, or a new `receive`, can give a message again. */
  readonly #bubbles = new Map<string, Bubble>();

  constructor(private readonly client: Client) {
    upgradeHistory();
    this.#showStored(false);
    const entries = loadHistory();
    this.#conversations.show(entries.at(-1)?.peer);
    window.addEventListener('storage', () => this.#showStored(true));
    window.addEventListener('online', () => client.reconnect());
    attempt(this.#listen());
    attempt(this.#resume(entries));
  }

  showDelivery({ id, state }: Delivery): void {
    const entry = historyEntry(id);
    if (entry?.mine && entry.state !== state) this.#save({ ...entry, state });
  }

  async addContact(peer: string): Promise<void> {
    if (peer === this.client.publicKey) throw new Error('That is your own link. Open it in another browser.');
    this.#conversations.show(peer);
    await this.#saveContact(peer);
    await this.client.introduce(peer);
  }

  async sendText(text: string): Promise<void> {
    const peer = this.#conversations.current;
    if (peer === undefined) return;
    const id = crypto.getRandomValues(new Uint32Array(ID_WORDS)).join('-');
    this.#save({ id, peer, mine: true, text, time: Date.now(), state: 'queued' });
    await this.client.send(peer, text, { id }).catch((error: unknown) => {
      this.showDelivery({ id, state: 'failed' });
      throw error;
    });
  }

  async sendFile(file: File): Promise<void> {
    const peer = this.#conversations.current;
    if (peer === undefined) return;
    const bubble = new Bubble(true, plainName(file.name), 'Sending…');
    this.#conversations.add(peer, bubble);
    await bubble.track(`${sizeOf(file.size)} · Sent`, (onProgress) =>
      this.client.sendFile(peer, { name: file.name, data: file }, { onProgress }),
    );
  }

  /** Catches up with what became of our texts while no tab was open. */
  async #resume(entries: HistoryEntry[]): Promise<void> {
    const known = await this.client.outbox();
    for (const delivery of known) this.showDelivery(delivery);
    // The page may have closed between saving a text and handing it over. A repeat sends nothing twice.
    const unsent = entries.filter(
      ({ id, state }) => state === 'queued' && !known.some((other) => other.id === id),
    );
    await Promise.all(unsent.map(({ id, peer, text }) => this.client.send(peer, text, { id })));
  }

  async #listen(): Promise<void> {
    for await (const message of this.client.receive()) await this.#take(message);
  }

  async #take(message: Message): Promise<void> {
    // The client keeps a copy, and gives it again once we have the sender's key.
    if (message.kind === 'unreadable') return attempt(message.ack());
    const { id, from: peer, time } = message;
    if (message.kind === 'file') {
      if (!this.#bubbles.has(id)) this.#add(id, peer, incomingFile(message), true);
      return;
    }
    if (message.kind === 'introduction') {
      await this.#saveContact(peer);
      this.#conversations.open(peer);
      // Whoever shows a first link is waiting for this.
      if (this.client.contacts().length === 1) this.#conversations.show(peer);
    } else this.#save({ id, peer, mine: false, text: message.text, time });
    attempt(message.ack());
  }

  #saveContact(peer: string): Promise<void> {
    return this.client.addContact(peer, peer);
  }

  #save(entry: HistoryEntry): void {
    this.#show(entry, true);
    saveToHistory(entry);
  }

  #showStored(unread: boolean): void {
    for (const { publicKey } of this.client.contacts()) this.#conversations.open(publicKey);
    for (const entry of loadHistory()) this.#show(entry, unread);
  }

  #show({ id, peer, mine, text, time, state }: HistoryEntry, unread: boolean): void {
    const bubble = this.#bubbles.get(id) ?? this.#add(id, peer, new Bubble(mine, text, ''), unread && !mine);
    bubble.describe(
      state ? `${timeOfDay(time)} · ${STATE_LABELS[state]}` : timeOfDay(time),
      UNDELIVERED.includes(state),
    );
  }

  #add(id: string, peer: string, bubble: Bubble, unread: boolean): Bubble {
    this.#bubbles.set(id, bubble);
    this.#conversations.add(peer, bubble, { unread });
    return bubble;
  }
}
