// Serves the `profile` and `chat` channels of a mesh, and hands each to its chat.
import { EventEmitter } from 'node:events';
import { type Packet, decodePacket, encodePacket, isHashname } from '@waystation/telehash';
import { abortable } from '../abortable.js';
import type { Mailbox } from '../boxes/mailbox.js';
import type { BoxLetter } from '../boxes/sealed-boxes.js';
import type { MeshLink } from '../mesh/links/mesh-link.js';
import type { Mesh, MeshPlugin } from '../mesh/mesh.js';
import { ChatChannel } from './chat-channel.js';
import { Chat, type ChatAddress, type ChatHost, type ChatOptions, PROFILE_LIMIT_MS } from './chat.js';
import { isChatId } from './ids.js';
import { type ChatEntry, entryOf } from './messages.js';

interface ChatsEvents {
  invite: [address: ChatAddress, leader: ChatEntry];
}

/** Its chats outlive a mesh, and go on when it is given to another with the same identity. */
export class Chats extends EventEmitter<ChatsEvents> implements MeshPlugin {
  readonly #chats = new Map<unknown, Chat>();
  readonly #mailbox: Mailbox | undefined;
  #mesh: Mesh | undefined;

  constructor({ mailbox }: { readonly mailbox?: Mailbox } = {}) {
    super();
    this.#mailbox = mailbox;
    mailbox?.divert((letter) => this.#receiveLetter(letter));
  }

  /** @internal */
  start({ mesh }: { readonly mesh: Mesh }): void {
    if (this.#mesh && this.#mesh.hashname !== mesh.hashname) {
      throw new RangeError('These chats belong to another identity.');
    }
    this.#mesh = mesh;
    mesh.handle('profile', (link, open) => this.#profileOpened(link, open));
    mesh.handle('chat', (link, open) => {
      const chat = open.json.seq === 1 ? this.#chats.get(open.json.chat) : undefined;
      if (chat) chat.receiveOpen(link, open);
      else link.channels.refuse(open, 'unknown chat');
    });
  }

  /** Starts a chat, with us as its leader. */
  lead(options: ChatOptions): Chat {
    return this.#register(new Chat(this.#host(), options));
  }

  /** Prepares our side of another's chat. Add listeners, then call its `join`. */
  follow({ leader, id }: ChatAddress, options: ChatOptions): Chat {
    if (!isHashname(leader) || !isChatId(id)) throw new RangeError('That is not the address of a chat.');
    if (this.#chats.has(id)) throw new RangeError('We are in that chat already.');
    return this.#register(new Chat(this.#host(), options, { leader, id }));
  }

  #register(chat: Chat): Chat {
    this.#chats.set(chat.id, chat);
    return chat;
  }

  get #started(): Mesh {
    if (!this.#mesh) throw new Error('Give the chats to a mesh first, as one of its plugins.');
    return this.#mesh;
  }

  #host(): ChatHost {
    return {
      hashname: this.#started.hashname,
      reach: (hashname, signal) => abortable(this.#started.link(hashname), signal),
      post: async (to, { json, body }, signal) => {
        if (!this.#mailbox) throw new Error('Posting needs chats that were given a mailbox.');
        await this.#mailbox.send(to, encodePacket(json, body), { signal });
      },
      forget: (chat) => {
        if (this.#chats.get(chat.id) === chat) this.#chats.delete(chat.id);
      },
    };
  }

  #profileOpened(link: MeshLink, open: Packet): void {
    const { seq, chat: id } = open.json;
    if (seq !== 1 || !isChatId(id)) return link.channels.refuse(open, 'invalid chat id');
    let profile: ChatEntry | undefined;
    const chatChannel: ChatChannel = new ChatChannel(
      (handler) => link.channels.acceptReliable(open, handler),
      {
        message: (message) => {
          profile = profile ? undefined : entryOf(link.hashname, 'profile', message);
          if (!profile || !this.#takeProfile(link, id, profile, open.json.profile !== undefined)) {
            chatChannel.channel.fail('refused');
          }
        },
      },
    );
    chatChannel.channel.idleLimitMs = PROFILE_LIMIT_MS;
    chatChannel.channel.receive(open);
  }

  #takeProfile(link: MeshLink, id: string, profile: ChatEntry, hasOurs: boolean): boolean {
    const chat = this.#chats.get(id);
    if (chat) return chat.receiveProfile(link, profile, hasOurs);
    return profile.id === id && this.emit('invite', { leader: link.hashname, id }, profile);
  }

  #receiveLetter({ from, content }: BoxLetter): boolean {
    const message = decodePacket(content);
    return !!message && this.#chats.get(message.json.chat)?.receivePosted(from.hashname, message) === true;
  }
}
