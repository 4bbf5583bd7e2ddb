import { element } from '@waystation/pages/element';
import type { Bubble } from './bubble.js';
import { byId } from './dom.js';
import { shortName } from './link.js';

interface Conversation {
  readonly tab: HTMLButtonElement;
  readonly bubbles: HTMLElement[];
}

/** The row of tabs, and what each shows: a contact's messages, or the link and the form for adding one. */
export class Conversations {
  /** The public key of the contact on view. */
  current: string | undefined;
  readonly #all = new Map<string, Conversation>();
  readonly #tabs = byId('tabs', HTMLElement);
  readonly #log = byId('log', HTMLElement);
  readonly #home = this.#addTab('Your link', undefined);

  constructor() {
    this.#tabs.hidden = false;
    this.show(undefined);
  }

  open(peer: string): Conversation {
    const conversation = this.#all.get(peer) ?? {
      tab: this.#addTab(shortName(peer), peer),
      bubbles: [],
    };
    this.#all.set(peer, conversation);
    return conversation;
  }

  show(peer: string | undefined): void {
    this.current = peer;
    const { tab, bubbles } = peer === undefined ? { tab: this.#home, bubbles: [] } : this.open(peer);
    for (const other of this.#tabs.children) other.setAttribute('aria-current', String(other === tab));
    delete tab.dataset.unread;
    byId('people', HTMLElement).hidden = peer !== undefined;
    byId('chat', HTMLElement).hidden = peer === undefined;
    this.#log.replaceChildren(...bubbles);
    this.#log.scrollTop = this.#log.scrollHeight;
  }

  add(peer: string, { node }: Bubble, { unread = false } = {}): void {
    const { tab, bubbles } = this.open(peer);
    bubbles.push(node);
    if (peer === this.current) {
      this.#log.append(node);
      this.#log.scrollTop = this.#log.scrollHeight;
    } else if (unread) {
      tab.dataset.unread = String(Number(tab.dataset.unread ?? 0) + 1);
    }
  }

  #addTab(label: string, peer: string | undefined): HTMLButtonElement {
    const tab = element('button', label);
    tab.title = peer ?? '';
    tab.onclick = () => this.show(peer);
    this.#tabs.append(tab);
    return tab;
  }
}
