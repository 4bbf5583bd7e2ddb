import type { ClusterSecret } from '@waystation/crypto';
import type { Engine, EntryReceipt, ListedEntry, MailboxListing } from '@waystation/engine';
import type { Accounts } from './quotas/accounts.js';
import type { MeteredMailboxes } from './quotas/metered-mailboxes.js';
import { decodeReceipt } from './quotas/receipt.js';
import { PurgeTime } from './records/purge-time.js';
import type { SeenRecipients } from './records/seen-recipients.js';

const ENTRIES_PER_REMOVAL = 256;

/** A client is a hashname, or an hpk in base64. */
export type PurgeTarget =
  | { readonly kind: 'from' | 'to'; readonly clients: readonly string[] }
  | { readonly kind: 'unknownRecipients' };

/** What a purge takes from one mailbox. An index is only bookkeeping, and is not counted. */
export interface Selection {
  readonly kind: 'messages' | 'file' | 'index';
  readonly entries: ListedEntry[];
}

/** Undefined for a mailbox that it cannot recognise as its role's. */
export type MailSelector = (mailbox: MailboxListing) => Promise<Selection | undefined>;

export interface SelectorParts {
  readonly engine: Engine;
  readonly secret: ClusterSecret;
  readonly accounts: Accounts;
  readonly seenRecipients: SeenRecipients;
}

/** How a role finds its mail for a purge. It must work in a process that does not run the role. */
export type MailSelectorFactory = (
  target: PurgeTarget,
  parts: SelectorParts,
) => MailSelector | Promise<MailSelector>;

export interface PurgeProgress {
  /** Mailboxes, files and boxes looked at. */
  scanned: number;
  /** Those that no role recognised. */
  unrecognised: number;
  messages: number;
  files: number;
  /** As they are charged. */
  bytes: number;
}

/** Goes through all mail, and counts or frees what the selectors choose. Gives the totals after each few mailboxes. */
export async function* purge(
  { engine, secret }: Pick<SelectorParts, 'engine' | 'secret'>,
  metered: MeteredMailboxes,
  selectors: MailSelector[],
  action: 'count' | 'free',
): AsyncIterable<PurgeProgress> {
  const progress = { scanned: 0, unrecognised: 0, messages: 0, files: 0, bytes: 0 };
  const purgeTime = new PurgeTime(engine, secret);

  async function visit(mailbox: MailboxListing): Promise<void> {
    let selection: Selection | undefined;
    for (const select of selectors) selection ??= await select(mailbox);
    progress.scanned++;
    if (!selection) progress.unrecognised++;
    if (!selection?.entries.length) return;

    const { kind, entries } = selection;
    if (action === 'count') return addToProgress(kind, entries, entries.length === mailbox.entries.length);
    for (let at = 0; at < entries.length; at += ENTRIES_PER_REMOVAL) {
      await purgeTime.beforeRemoval();
      const { removed, count } = await metered.remove(
        mailbox.name,
        entries.slice(at, at + ENTRIES_PER_REMOVAL),
      );
      addToProgress(kind, removed, removed.length > 0 && count === 0);
    }
  }

  function addToProgress(kind: Selection['kind'], entries: EntryReceipt[], emptiesMailbox: boolean): void {
    if (kind === 'messages') progress.messages += entries.length;
    if (kind === 'file' && emptiesMailbox) progress.files++;
    if (emptiesMailbox) progress.bytes += engine.costs.mailboxBytes;
    for (const entry of entries) {
      const receipt = decodeReceipt(entry.note);
      if (receipt) progress.bytes += metered.accounts.costOf(receipt, entry.size);
    }
  }

  for await (const mailboxes of engine.mailboxes.scan()) {
    await Promise.all(mailboxes.map(visit));
    yield { ...progress };
  }
  await purgeTime.afterLastRemoval();
}
