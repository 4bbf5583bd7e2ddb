import type { Client, Message } from '@waystation/client';
import { Bubble, incomingFile, plainName, sizeOf, timeOfDay } from './bubble.js';
import { Conversations } from './conversations.js';
import { attempt } from './dom.js';
import { type HistoryEntry, addToHistory, loadHistory } from './history.js';

/** Joins the client to the conversations on the page. */
export class Messenger {
  readonly #conversations = new Conversations();
  /** Each new `receive` gives again what is not yet acknowledged. */
  readonly #shown = new Set<string | undefined>();
  #listening = new AbortController();

  constructor(private readonly client: Client) {
    for (const { publicKey } of client.contacts()) this.#conversations.open(publicKey);
    const entries = loadHistory();
    for (const entry of entries) this.#show(entry, false);
    this.#conversations.show(entries.at(-1)?.peer);
    attempt(this.#listen());
  }

  async addContact(peer: string): Promise<void> {
    if (peer === this.client.publicKey) throw new Error('That is your own link. Open it in another browser.');
    this.#conversations.show(peer);
    await this.#saveContact(peer);
    // Mail that they sent before we had their key can be opened now.
    attempt(this.#listen());
    await this.client.introduce(peer);
  }

  async sendText(text: string): Promise<void> {
    const peer = this.#conversations.current;
    if (peer === undefined) return;
    const time = Date.now();
    const bubble = new Bubble(true, text, 'Sending…');
    this.#conversations.add(peer, bubble);
    if (await bubble.track(timeOfDay(time), () => this.client.send(peer, text))) {
      addToHistory({ peer, mine: true, text, time });
    }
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

  async #listen(): Promise<void> {
    this.#listening.abort();
    this.#listening = new AbortController();
    for await (const message of this.client.receive({ signal: this.#listening.signal })) {
      await this.#take(message);
    }
  }

  async #take(message: Message): Promise<void> {
    if (message.kind === 'unreadable') return;
    const { id, from: peer, time } = message;
    const isNew = !this.#shown.has(id);
    this.#shown.add(id);
    if (message.kind === 'file') {
      if (isNew) this.#conversations.add(peer, incomingFile(message), { unread: true });
      return;
    }
    if (message.kind === 'introduction') {
      await this.#saveContact(peer);
      this.#conversations.open(peer);
      // Whoever shows a first link is waiting for this.
      if (this.client.contacts().length === 1) this.#conversations.show(peer);
    } else if (isNew) {
      const entry = { id, peer, mine: false, text: message.text, time };
      this.#show(entry, true);
      addToHistory(entry);
    }
    attempt(message.ack());
  }

  #saveContact(peer: string): Promise<void> {
    return this.client.addContact(peer, peer);
  }

  #show({ id, peer, mine, text, time }: HistoryEntry, unread: boolean): void {
    this.#shown.add(id);
    this.#conversations.add(peer, new Bubble(mine, text, timeOfDay(time)), { unread });
  }
}
