// One other participant: how far each of us has got in the other's chain, and the channels between us.
import type { Channels, Json, Packet, Remote } from '@waystation/telehash';
import type { LobMessage } from '../stream/messages.js';
import { ChatChannel } from './chat-channel.js';
import { follows, isChatId } from './ids.js';
import type { ChatEntry } from './messages.js';
import type { Transcript } from './transcript.js';

/** Channels kept with one member. Both sides may open one at once, and the stock peer opens two. */
const MAX_CHANNELS = 4;

/** What a chat needs of a link that is up. */
export interface ChatLink {
  readonly hashname: string;
  readonly remote: Remote | undefined;
  readonly channels: Channels;
}

export interface ChatMemberListener {
  message(message: LobMessage, edited: boolean): void;
  receipt(json: Json): void;
  changed(connected: boolean): void;
}

export class ChatMember {
  /** Its key, once we have linked with it. */
  remote: Remote | undefined;
  /** Whether it ended the channel on purpose. */
  left = false;
  /** How many of our messages it has, as far as we know. */
  deliveredCount = 0;
  /** Its channels, oldest first. Each is read, and the newest is written to. */
  readonly #channels = new Set<ChatChannel>();
  #lastId: string;
  #lastText: unknown;

  constructor(
    readonly profile: ChatEntry,
    private readonly transcript: Transcript,
    private readonly listener: ChatMemberListener,
  ) {
    this.#lastId = profile.id;
  }

  get connected(): boolean {
    return this.#channels.size > 0;
  }

  /** Resolves once the channel has been answered, or has closed. */
  open(peer: ChatLink, chat: string): Promise<void> {
    const head = { type: 'chat', chat, last: this.#lastId };
    return new Promise((settled) => {
      this.#createChannel(peer, (handler) => peer.channels.openReliable(head, handler), settled);
    });
  }

  accept(peer: ChatLink, open: Packet): void {
    if (this.transcript.countTo(open.json.last) === undefined) {
      return peer.channels.refuse(open, 'unknown last');
    }
    const { channel } = this.#createChannel(peer, (handler) => peer.channels.acceptReliable(open, handler));
    channel.send({ last: this.#lastId });
    channel.receive(open);
  }

  write(message: LobMessage): void {
    const chatChannel = [...this.#channels].at(-1);
    const { length } = this.transcript;
    chatChannel?.write(message);
    void chatChannel?.channel.flushed().then((flushed) => {
      if (flushed) this.deliveredCount = Math.max(this.deliveredCount, length);
    });
  }

  /** Takes the next message of its chain, or an edit of the last. False for any other. */
  take(message: LobMessage): boolean {
    const { id, text } = message.json;
    const edited = id === this.#lastId && id !== this.profile.id;
    if (!isChatId(id) || !(edited || follows(this.profile.from, id, this.#lastId))) return false;
    if (edited && text === this.#lastText) return true;
    this.#lastId = id;
    this.#lastText = text;
    this.listener.message(message, edited);
    return true;
  }

  /** Resolves to whether all that we wrote was acknowledged. */
  async end(): Promise<boolean> {
    const newest = [...this.#channels].at(-1)?.channel.flushed();
    for (const chatChannel of this.#channels) chatChannel.end();
    await Promise.all([...this.#channels].map(({ channel }) => channel.flushed()));
    return (await newest) ?? true;
  }

  /** Closes its channels without telling the other side, because whoever had their other ends is gone. */
  drop(): void {
    for (const { channel } of this.#channels) channel.close('replaced');
  }

  #createChannel(
    peer: ChatLink,
    make: ConstructorParameters<typeof ChatChannel>[0],
    settled?: () => void,
  ): ChatChannel {
    this.remote = peer.remote;
    // Each channel repeats the chain from where we were when it opened, so each has its own place in it.
    let place = this.#lastId;
    const chatChannel: ChatChannel = new ChatChannel(make, {
      head: ({ last }) => {
        settled?.();
        const count = this.transcript.countTo(last);
        if (count === undefined) return chatChannel.channel.fail('unknown last');
        this.#add(chatChannel);
        this.deliveredCount = count;
        for (const message of this.transcript.from(count)) this.write(message);
      },
      message: (message) => {
        const { id, type } = message.json;
        if (type === 'ack') return this.listener.receipt(message.json);
        if (!isChatId(id) || !(id === place || follows(this.profile.from, id, place))) {
          return chatChannel.channel.fail('unsequenced');
        }
        place = id;
        this.take(message);
      },
      closed: (error) => {
        settled?.();
        if (!this.#channels.delete(chatChannel) || this.connected) return;
        this.left = error === undefined;
        this.listener.changed(false);
      },
    });
    return chatChannel;
  }

  #add(chatChannel: ChatChannel): void {
    const [oldest] = this.#channels;
    this.#channels.add(chatChannel);
    this.left = false;
    if (!oldest) this.listener.changed(true);
    else if (this.#channels.size > MAX_CHANNELS) oldest.channel.close('replaced');
  }
}
