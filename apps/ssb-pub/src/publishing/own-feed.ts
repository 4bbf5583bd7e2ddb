import { Inject, Injectable } from '@nestjs/common';
import { randomBytes } from '@waystation/crypto';
import { CONFLICT, type Commit, retryOnConflict } from '@waystation/engine';
import { type Counter, Metrics } from '@waystation/observe';
import { createIdentity } from '@waystation/scuttlebutt';
import { SETTINGS } from '@waystation/settings';
import pLimit from 'p-limit';
import { pubRefusal } from '../drops.js';
import type { FeedTable } from '../feeds/feed-table.js';
import { Feeds } from '../feeds/feeds.js';
import { PubIdentity } from '../feeds/pub-identity.js';
import { type FeedEntry, INVITE_RECORD, type PubInvite, decodeStored } from '../feeds/records.js';
import type { PubSettings } from '../settings.js';

const SEED_BYTES = 32;
const MAX_INVITES = 10_000;
/** Attempts to publish one message. Each failure means that another replica published, so the cluster as a whole always advances. */
const MAX_ATTEMPTS = 100;
/** The most messages that wait to be published. */
const MAX_WAITING = 1000;

/** The fields of the contact message for each of the operator's commands. */
const CONTACT_FIELDS = {
  follow: { following: true },
  unfollow: { following: false, blocking: false },
  block: { following: false, blocking: true },
} as const;

/**
 * The pub's own feed and its invites. They share a table, so that one commit spends a use and publishes the follow.
 * An invite is stored under the id that its seed gives. The seed itself is not kept.
 */
@Injectable()
export class OwnFeed {
  readonly #publishLock = pLimit(1);
  readonly #feed: FeedTable;
  readonly #redeemed: Counter;

  constructor(
    @Inject(SETTINGS) private readonly settings: PubSettings,
    private readonly identity: PubIdentity,
    private readonly feeds: Feeds,
    metrics: Metrics,
  ) {
    this.#feed = feeds.tableOf(identity.id);
    this.#redeemed = metrics.counter('ssb_pub_redeemed_invites_total', 'Uses of invites.');
  }

  /** Gives the invite's seed. */
  async invite(invite: PubInvite): Promise<Buffer> {
    const all = await this.#invites();
    const expired = all.filter(([, record]) => !isValid(record)).map(([key]) => key);
    if (all.length - expired.length >= MAX_INVITES) {
      throw pubRefusal('relay_full', `The pub has ${MAX_INVITES} open invites, which is the most.`);
    }
    const seed = randomBytes(SEED_BYTES);
    await this.#feed.table.commit({
      put: [[`invite/${createIdentity(seed).id}`, INVITE_RECORD.encode(invite)]],
      delete: expired,
    });
    return seed;
  }

  /** Gives how many were still open. */
  async revokeInvites(): Promise<number> {
    const all = await this.#invites();
    await this.#feed.table.commit({ delete: all.map(([key]) => key) });
    return all.filter(([, record]) => isValid(record)).length;
  }

  async redeem(guest: string, feed: string): Promise<FeedEntry> {
    const key = `invite/${guest}`;
    // An invalid invite is refused before it can take a place in the queue.
    await this.#validInvite(key);
    const follow = await this.#publish({ contact: feed, following: true, pub: true }, async () => {
      const [record, link] = await Promise.all([this.#validInvite(key), this.#feed.linkTo(feed)]);
      if (link === 'follow') throw pubRefusal('already_followed', 'already following');
      if (link === 'block') throw pubRefusal('bad_invite', 'The pub blocks this feed.');
      const { uses, expiresAt } = decodeStored(INVITE_RECORD, record);
      const expect = [[key, record]] as const;
      return uses > 1
        ? { expect, put: [[key, INVITE_RECORD.encode({ uses: uses - 1, expiresAt })]] }
        : { expect, delete: [key] };
    });
    this.#redeemed.count();
    return follow;
  }

  publishContact(stance: keyof typeof CONTACT_FIELDS, feed: string): Promise<FeedEntry> {
    return this.#publish({ contact: feed, ...CONTACT_FIELDS[stance] });
  }

  /** A signed message is shown to nobody until it is stored, so one that loses a race cannot fork the feed. */
  async #publish(contact: object, prepare?: () => Promise<Commit>): Promise<FeedEntry> {
    if (!this.settings.ssbPubPublish) {
      throw pubRefusal('not_publishing', 'The pub publishes nothing while --ssb-pub-publish is off.');
    }
    if (this.#publishLock.activeCount + this.#publishLock.pendingCount >= MAX_WAITING) refuseAsBusy();
    return this.#publishLock(() =>
      retryOnConflict<FeedEntry>({ maxAttempts: MAX_ATTEMPTS, whenExhausted: refuseAsBusy }, async () => {
        const seen = this.feeds.headOf(this.identity.id)?.sequence ?? 0;
        const head = await this.feeds.refresh(this.identity.id);
        if (head.sequence < seen) {
          throw pubRefusal('not_publishing', "The store has lost part of the pub's own feed.");
        }
        const also = await prepare?.();
        const entry = this.identity.sign(head, { type: 'contact', ...contact });
        const isStored = await this.feeds.append(this.identity.id, head, [entry], also);
        return isStored ? entry : CONFLICT;
      }),
    );
  }

  async #validInvite(key: string): Promise<Buffer> {
    const record = await this.#feed.table.get(key);
    if (record && isValid(record)) return record;
    throw pubRefusal('bad_invite', 'This invite is unknown, spent or expired.');
  }

  #invites(): Promise<[string, Buffer][]> {
    // Replicas that invite at the same moment can pass the limit by a few.
    return this.#feed.table.range({ from: 'invite/', to: 'invite0', limit: 2 * MAX_INVITES });
  }
}

const isValid = (record: Buffer): boolean => decodeStored(INVITE_RECORD, record).expiresAt > Date.now();

function refuseAsBusy(): never {
  throw pubRefusal('overloaded', 'The pub is busy. Try again.');
}
