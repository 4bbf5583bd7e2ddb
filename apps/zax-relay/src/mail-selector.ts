import type { ListedEntry, MailboxListing } from '@waystation/engine';
import type { MailSelectorFactory, PurgeTarget, SelectorParts } from '@waystation/storage';
import { TOKEN_BYTES } from '@waystation/zax';
import { type FileHeader, HEADER_ID, headerRecord } from './files/file-record.js';
import { mailboxName, senderTag } from './messages/mailbox-names.js';
import { senderOfMessage } from './messages/message-record.js';

interface ZaxCriteria {
  takesFile(header: FileHeader): boolean | Promise<boolean>;
  /** Undefined if it is no mailbox of messages. */
  takesMessages(mailbox: MailboxListing): ListedEntry[] | Promise<ListedEntry[] | undefined>;
}

/** Finds the messages and files that a purge is after. */
export const selectZaxMail: MailSelectorFactory = (target, parts) => {
  const criteria = criteriaFor(target, parts);
  return async (mailbox) => {
    // Only boxes have an owner.
    if (!criteria || mailbox.owner) return undefined;
    if (!mailbox.entries[0]?.sender.equals(HEADER_ID.sender)) {
      const entries = await criteria.takesMessages(mailbox);
      return entries && { kind: 'messages', entries };
    }
    const header = headerRecord.decode(await parts.engine.mailboxes.body(mailbox.name, HEADER_ID));
    // The header goes last, so that a purge that is cut short still finds the file the next time.
    const entries = mailbox.entries.toSorted((a, b) => b.label.compare(a.label));
    return { kind: 'file', entries: header && (await criteria.takesFile(header)) ? entries : [] };
  };
};

function criteriaFor(target: PurgeTarget, parts: SelectorParts): ZaxCriteria | undefined {
  const { secret, seenRecipients } = parts;
  if (target.kind === 'unknownRecipients') {
    return {
      takesFile: async ({ to }) => !(await seenRecipients.hasAnyMark(mailboxName(secret, to))),
      async takesMessages(mailbox) {
        if (await seenRecipients.hasAnyMark(mailbox.name)) return [];
        return (await holdsZaxMessages(mailbox, parts)) ? mailbox.entries : undefined;
      },
    };
  }
  const hpks = target.clients
    .map((client) => Buffer.from(client, 'base64'))
    .filter(({ length }) => length === TOKEN_BYTES);
  if (hpks.length === 0) return undefined;
  if (target.kind === 'to') {
    const names = hpks.map((hpk) => mailboxName(secret, hpk));
    return {
      takesFile: ({ to }) => hpks.some((hpk) => hpk.equals(to)),
      takesMessages: ({ name, entries }) => (names.includes(name) ? entries : []),
    };
  }
  return {
    takesFile: ({ from }) => hpks.some((hpk) => hpk.equals(from)),
    takesMessages({ name, entries }) {
      const tags = hpks.map((hpk) => senderTag(secret, name, hpk));
      return entries.filter(({ sender }) => tags.some((tag) => tag.equals(sender)));
    },
  };
}

/** A box from version 0.1.0 has no owner either. A Zax message is known by the sender that its body names. */
async function holdsZaxMessages(
  { name, entries }: MailboxListing,
  { engine, secret }: SelectorParts,
): Promise<boolean> {
  const smallest = entries.reduce((least, entry) => (entry.size < least.size ? entry : least));
  const body = await engine.mailboxes.body(name, smallest);
  const from = body && senderOfMessage(body);
  return from !== undefined && senderTag(secret, name, from).equals(smallest.sender);
}
