import type { Name } from '@waystation/crypto';
import type { ListedEntry, MailboxListing } from '@waystation/engine';
import {
  type MailSelectorFactory,
  type Selection,
  type SelectorParts,
  decodeReceipt,
} from '@waystation/storage';
import { BOX_ID_BYTES, isHashname } from '@waystation/telehash';
import { boxName, indexName, recipientName } from './box-names.js';

const WHOLE_INDEX = { limit: 1e6, maxBytes: Infinity };

/** Finds the boxes, and the index entries, that a purge is after. */
export const selectBoxMail: MailSelectorFactory = async (target, parts) => {
  if (target.kind === 'unknownRecipients') {
    return async (mailbox) =>
      mailbox.owner &&
      selection(mailbox, (await parts.seenRecipients.hasAnyMark(mailbox.owner)) ? [] : mailbox.entries);
  }
  const hashname = target.clients.find(isHashname);
  if (!hashname) return () => Promise.resolve(undefined);
  if (target.kind === 'to') {
    const names = await mailboxesOf(hashname, parts);
    // By its owner, a box is found even if a purge that was cut short has taken its index.
    const owner = recipientName(parts.secret, hashname);
    const isTheirs = (mailbox: MailboxListing): boolean => mailbox.owner === owner || names.has(mailbox.name);
    return (mailbox) => Promise.resolve(selection(mailbox, isTheirs(mailbox) ? mailbox.entries : []));
  }
  const account = parts.accounts.ofSender(hashname);
  const isFromSender = ({ note }: ListedEntry): boolean => decodeReceipt(note)?.sender === account;
  return (mailbox) => Promise.resolve(selection(mailbox, mailbox.entries.filter(isFromSender)));
};

async function mailboxesOf(recipient: string, { engine, secret }: SelectorParts): Promise<Set<Name>> {
  const index = indexName(secret, recipient);
  const listed = await engine.mailboxes.read(index, WHOLE_INDEX);
  return new Set([index, ...listed.map(({ body: boxId }) => boxName(secret, { recipient, boxId }))]);
}

/** An index is told by its entries' size. A box that looks like one is purged all the same, but not counted. */
function selection(mailbox: MailboxListing, entries: ListedEntry[]): Selection {
  return { kind: mailbox.entries.every(({ size }) => size === BOX_ID_BYTES) ? 'index' : 'messages', entries };
}
