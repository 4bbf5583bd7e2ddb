import { Inject, Injectable } from '@nestjs/common';
import { ClusterSecret, type Name } from '@waystation/crypto';
import { Engine, type EntryMatch, type NewEntry, LABEL_BYTES } from '@waystation/engine';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes, type Payer, SeenRecipients } from '@waystation/storage';
import {
  type Fields,
  MAX_COMMAND_BYTES,
  MAX_MESSAGES_PER_COMMAND,
  NO_SUCH_MESSAGE,
  type StoredMessage,
} from '@waystation/zax';
import { refuse } from '../refusals.js';
import type { ZaxSettings } from '../settings.js';
import { MailNotifier } from './mail-notifier.js';
import { mailboxName, senderTag } from './mailbox-names.js';
import { MailboxRoom, UNAPPROVED } from './mailbox-room.js';
import { hasLoneSurrogate, hashableId } from './message-id.js';
import { type Message, encodeMessage, messageJson } from './message-record.js';
import { SenderRules } from './sender-rules.js';
import { placeOf, tokenOf } from './storage-token.js';

export interface Caller {
  readonly hpk: Buffer;
  readonly address: string;
  /** When the caller is told to retry, by `performance.now()`. */
  readonly deadlineMs?: number;
}

export interface MailPage {
  /** The JSON text of a `Mail`, without its braces. */
  readonly fields: string;
  readonly count: number;
  readonly cursor: number;
  /** Whether a limit may have cut the page short. */
  readonly more: boolean;
}

export const emptyPage = (cursor: number): MailPage => ({
  fields: `"messages":[],"cursor":${cursor}`,
  count: 0,
  cursor,
  more: false,
});

const MICROS_PER_SECOND = 1e6;

/** Each hpk's mailbox. A message is known by its id and its sender together, so no one can replace another's. */
@Injectable()
export class Messages {
  constructor(
    @Inject(SETTINGS) private readonly settings: ZaxSettings,
    private readonly engine: Engine,
    private readonly metered: MeteredMailboxes,
    private readonly secret: ClusterSecret,
    private readonly notifier: MailNotifier,
    private readonly room: MailboxRoom,
    private readonly rules: SenderRules,
    private readonly seenRecipients: SeenRecipients,
  ) {}

  /** Gives the number of waiting messages, and notes that their recipient has been seen. */
  async countAtLogin({ hpk, address }: Caller): Promise<number> {
    const mailbox = this.mailboxOf(hpk);
    const [count] = await Promise.all([this.count(hpk), this.rules.renew(mailbox)]);
    await this.seenRecipients.markSeen(mailbox, { address: () => address, hasMail: count > 0 });
    return count;
  }

  async count(hpk: Buffer): Promise<number> {
    return (await this.engine.mailboxes.summary(this.mailboxOf(hpk))).count;
  }

  payer({ hpk, address }: Caller, to: Buffer, isFile: boolean): Payer {
    return { sender: hpk, address, recipient: this.mailboxOf(to), isFile };
  }

  /** Refuses a file that its recipient's rules keep out. */
  async expectFileWanted(from: Buffer, to: Buffer, size: number): Promise<void> {
    const mailbox = this.mailboxOf(to);
    const standing = await this.rules.standingOf(mailbox, this.#senderTag(mailbox, from));
    if (standing === 'blocked' || (standing === 'unapproved' && size > UNAPPROVED.bytes)) {
      refuse('mailbox_full');
    }
  }

  /** Gives the storage token. */
  async store(
    caller: Caller,
    to: string,
    message: Message,
    { keepsEarlier, generation }: Pick<NewEntry, 'keepsEarlier' | 'generation'> = {},
  ): Promise<string> {
    const payer = this.payer(caller, Buffer.from(to, 'base64'), false);
    const mailbox = payer.recipient;
    const label = this.#labelOf(mailbox, hashableId(message.id));
    const sender = this.#senderTag(mailbox, caller.hpk);
    const body = encodeMessage(caller.hpk, message);
    const entry = {
      label,
      sender,
      body,
      size: body.length,
      ttlMs: this.lifeMsOf(message),
      keepsEarlier,
      generation,
      deadlineMs: caller.deadlineMs,
    };
    const standing = await this.rules.standingOf(mailbox, sender);
    if (standing === 'blocked' || !(await this.room.append(entry, payer, standing === 'approved'))) {
      refuse('mailbox_full');
    }
    this.notifier.announce(mailbox, 'mail', caller.address);
    return tokenOf(this.secret, { mailbox, label, sender });
  }

  lifeMsOf({ kind }: Message): number {
    return kind === 'file' ? this.settings.zaxFileTtl : this.settings.zaxMessageTtl;
  }

  /** The storage token that such a message has, if it is there. */
  tokenFor(from: Buffer, to: string, id: string): string {
    const mailbox = this.mailboxOf(Buffer.from(to, 'base64'));
    return tokenOf(this.secret, {
      mailbox,
      label: this.#labelOf(mailbox, hashableId(id)),
      sender: this.#senderTag(mailbox, from),
    });
  }

  /** Gives the JSON text of the reply, in parts. */
  async download(hpk: Buffer, { start, count, from }: Fields<'download'>): Promise<string[]> {
    const mailbox = this.mailboxOf(hpk);
    const entries = await this.engine.mailboxes.read(mailbox, {
      skip: start ?? 0,
      limit: Math.min(count ?? Infinity, MAX_MESSAGES_PER_COMMAND),
      maxBytes: this.settings.zaxDownloadSize,
      senders: from?.map((sender) => this.#senderTag(mailbox, Buffer.from(sender, 'base64'))),
    });
    const items = entries.flatMap(({ body, cursor }) => messageJson(body, cursor / MICROS_PER_SECOND) ?? []);
    return ['[', ...items.map((item, i) => (i === 0 ? item : `,${item}`)), ']'];
  }

  async fetch(mailbox: Name, after: number, limit = MAX_MESSAGES_PER_COMMAND): Promise<MailPage> {
    const maxBytes = this.settings.zaxDownloadSize;
    const entries = await this.engine.mailboxes.read(mailbox, { after, limit, maxBytes });
    const cursor = entries.at(-1)?.cursor;
    if (cursor === undefined) return emptyPage(after);
    const items = entries.flatMap(
      (entry) =>
        messageJson(
          entry.body,
          entry.cursor / MICROS_PER_SECOND,
          tokenOf(this.secret, { ...entry, mailbox }),
        ) ?? [],
    );
    const bytes = entries.reduce((sum, { body }) => sum + body.length, 0);
    return {
      fields: `"messages":[${items.join(',')}],"cursor":${cursor}`,
      count: entries.length,
      cursor,
      more: entries.length === limit || bytes + MAX_COMMAND_BYTES > maxBytes,
    };
  }

  /** Each of `ids` is a message id or a storage token. Gives the number of messages left. */
  async delete(hpk: Buffer, ids: string[], deadlineMs?: number): Promise<number> {
    const mailbox = this.mailboxOf(hpk);
    const matches = ids.map((id): EntryMatch => {
      const place = placeOf(this.secret, id);
      return place?.mailbox === mailbox ? place : { label: this.#labelOf(mailbox, hashableId(id)) };
    });
    for (const id of ids.filter(hasLoneSurrogate)) {
      matches.push(...(await this.#storedUnderUtf8(mailbox, id)));
    }
    return (await this.metered.remove(mailbox, matches, deadlineMs)).count;
  }

  /** Version 0.1.0 hashed every id as UTF-8. The message under that label is checked, since it may have another id. */
  async #storedUnderUtf8(mailbox: Name, id: string): Promise<EntryMatch[]> {
    const label = this.#labelOf(mailbox, id);
    const body = await this.engine.mailboxes.body(mailbox, { label });
    const json = body && messageJson(body, 0);
    if (!json) return [];
    const { nonce, from } = JSON.parse(json) as StoredMessage;
    return nonce === id ? [{ label, sender: this.#senderTag(mailbox, Buffer.from(from, 'base64')) }] : [];
  }

  /** Only a message's sender learns of it. */
  async secondsLeft(hpk: Buffer, token: string): Promise<number> {
    const place = placeOf(this.secret, token) ?? refuse('bad_command');
    if (!place.sender.equals(this.#senderTag(place.mailbox, hpk))) return NO_SUCH_MESSAGE;
    const found = await this.engine.mailboxes.lookUp(place.mailbox, place);
    return found ? Math.ceil(found.remainingMs / 1000) : NO_SUCH_MESSAGE;
  }

  mailboxOf(hpk: Buffer): Name {
    return mailboxName(this.secret, hpk);
  }

  #labelOf(mailbox: Name, id: string | Buffer): Buffer {
    return this.secret.hash(LABEL_BYTES, 'zax message', mailbox, id);
  }

  #senderTag(mailbox: Name, hpk: Buffer): Buffer {
    return senderTag(this.secret, mailbox, hpk);
  }
}
