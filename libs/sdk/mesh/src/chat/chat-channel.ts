// A `profile` or `chat` channel: one head from each side, then whole packets in a stream's `lob` encoding.
import type { ChannelHandler, Json, Packet, ReliableChannel } from '@waystation/telehash';
import { LobMessage, MessageReader, toPackets } from '../stream/messages.js';
import { MAX_MESSAGE_BYTES } from './messages.js';

export interface ChatChannelListener {
  /** The head of the other side's first packet. */
  head?(json: Json): void;
  message?(message: LobMessage): void;
  closed?(error?: string): void;
}

export class ChatChannel {
  readonly channel: ReliableChannel;
  readonly #reader = new MessageReader(MAX_MESSAGE_BYTES);
  #started = false;

  constructor(
    make: (handler: ChannelHandler) => ReliableChannel,
    private readonly listener: ChatChannelListener,
  ) {
    this.channel = make({
      packet: (packet) => this.#receive(packet),
      closed: (error) => listener.closed?.(error),
    });
  }

  write(message: LobMessage): void {
    for (const { json, body } of toPackets(message)) this.channel.send(json, body);
  }

  end(): void {
    this.channel.send({ end: true });
  }

  #receive({ json, body }: Packet): void {
    if (!this.#started) {
      this.#started = true;
      this.listener.head?.(json);
    }
    // A bad or overlong message throws, which fails the channel.
    const message = this.channel.closed ? undefined : this.#reader.read({ json, body });
    if (message instanceof LobMessage) this.listener.message?.(message);
    if (json.end === true) this.end();
  }
}
