// One other participant: how far each of us has got in the other's chain, and the channels between us.
import type { Channels, Json, Packet, Remote } from '@waystation/telehash';
import type { LobMessage } from '../stream/messages.js';
import { follows, isChatId } from './ids.js';
import { Line } from './line.js';
import type { ChatEntry } from './messages.js';
import type { Transcript } from './transcript.js';

/** Both sides may open one at once, and the stock peer opens two. */
const MAX_LINES = 4;

/** What a chat needs of a link that is up. */
export interface Peer {
  readonly hashname: string;
  readonly remote: Remote | undefined;
  readonly channels: Channels;
}

export interface MemberListener {
  message(message: LobMessage, edited: boolean): void;
  receipt(json: Json): void;
  changed(connected: boolean): void;
}

export class Member {
  /** Its key, once we have linked with it. */
  remote: Remote | undefined;
  /** It ended the channel on purpose. */
  left = false;
  /** How many of our messages it has, as far as we know. */
  has = 0;
  /** Oldest first. Each is read, and the newest is written to. */
  readonly #lines = new Set<Line>();
  #last: string;
  #lastText: unknown;

  constructor(
    readonly profile: ChatEntry,
    private readonly ours: Transcript,
    private readonly listener: MemberListener,
  ) {
    this.#last = profile.id;
  }

  get connected(): boolean {
    return this.#lines.size > 0;
  }

  /** Resolves once the channel has been answered, or has closed. */
  open(peer: Peer, chat: string): Promise<void> {
    const head = { type: 'chat', chat, last: this.#last };
    return new Promise(
      (settled) => void this.#line(peer, (h) => peer.channels.openReliable(head, h), settled),
    );
  }

  accept(peer: Peer, open: Packet): void {
    if (this.ours.countTo(open.json.last) === undefined) return peer.channels.refuse(open, 'unknown last');
    const { channel } = this.#line(peer, (handler) => peer.channels.acceptReliable(open, handler));
    channel.send({ last: this.#last });
    channel.receive(open);
  }

  write(message: LobMessage): void {
    const line = [...this.#lines].at(-1);
    const { length } = this.ours;
    line?.write(message);
    void line?.channel.flushed().then((flushed) => flushed && (this.has = Math.max(this.has, length)));
  }

  /** Takes the next message of its chain, or an edit of the last. False for any other. */
  take(message: LobMessage): boolean {
    const { id, text } = message.json;
    const edited = id === this.#last && id !== this.profile.id;
    if (!isChatId(id) || !(edited || follows(this.profile.from, id, this.#last))) return false;
    if (edited && text === this.#lastText) return true;
    [this.#last, this.#lastText] = [id, text];
    this.listener.message(message, edited);
    return true;
  }

  /** Resolves to whether all that we wrote was acknowledged. */
  async end(): Promise<boolean> {
    const newest = [...this.#lines].at(-1)?.channel.flushed();
    for (const line of this.#lines) line.end();
    await Promise.all([...this.#lines].map(({ channel }) => channel.flushed()));
    return (await newest) ?? true;
  }

  /** Closes its channels without a word, because whoever had their other ends is gone. */
  drop(): void {
    for (const { channel } of this.#lines) channel.close('replaced');
  }

  #line(peer: Peer, make: ConstructorParameters<typeof Line>[0], settled?: () => void): Line {
    this.remote = peer.remote;
    // Each channel repeats the chain from where we were when it opened, so each has its own place in it.
    let place = this.#last;
    const line: Line = new Line(make, {
      head: ({ last }) => {
        settled?.();
        const count = this.ours.countTo(last);
        if (count === undefined) return line.channel.fail('unknown last');
        this.#add(line);
        this.has = count;
        for (const message of this.ours.from(count)) this.write(message);
      },
      message: (message) => {
        const { id, type } = message.json;
        if (type === 'ack') return this.listener.receipt(message.json);
        if (!isChatId(id) || !(id === place || follows(this.profile.from, id, place))) {
          return line.channel.fail('unsequenced');
        }
        place = id;
        this.take(message);
      },
      closed: (error) => {
        settled?.();
        if (!this.#lines.delete(line) || this.connected) return;
        this.left = error === undefined;
        this.listener.changed(false);
      },
    });
    return line;
  }

  #add(line: Line): void {
    const [oldest] = this.#lines;
    this.#lines.add(line);
    this.left = false;
    if (!oldest) this.listener.changed(true);
    else if (this.#lines.size > MAX_LINES) oldest.channel.close('replaced');
  }
}
