import type { Name } from '@waystation/crypto';
import type { Arrivals, Listener } from '../arrivals.js';
import type { MailPage, Messages } from '../messages.js';
import { Refusal } from '../refusal.js';
import type { Session, Sessions } from '../sessions.js';

/** How late a lost notice can make mail, or the end of a replaced session. */
const RECHECK_MS = 20_000;

export interface SubscriptionParts {
  readonly arrivals: Arrivals;
  readonly messages: Messages;
  readonly sessions: Sessions;
  readonly all: Set<Subscription>;
}

/** Follows one mailbox from a cursor, for as long as its session is current. */
export abstract class Subscription implements Listener {
  readonly mailbox: Name;
  #registered = false;
  #wanted = false;
  #reading = false;
  #recheckAtMs = 0;
  /** Notices of mail: how many have come, and how many of them a finished read has covered. */
  readonly #notices = { heard: 0, read: 0 };

  constructor(
    private readonly parts: SubscriptionParts,
    protected readonly session: Session,
    protected cursor: number,
    private readonly count?: number,
  ) {
    this.mailbox = parts.messages.mailboxOf(session.hpk);
  }

  /** Nothing more is read until this settles. The page may be empty. */
  protected abstract deliver(page: MailPage): Promise<void> | undefined;

  /** Tells the client why it has ended. With no error, it may simply ask again. */
  protected abstract ended(error: unknown): void;

  start(): void {
    this.parts.all.add(this);
    this.parts.arrivals.add(this);
    this.recheckAt(0);
    this.tick(Date.now());
    this.endUnlessAllowed();
  }

  end(error?: unknown): void {
    if (!this.parts.all.delete(this)) return;
    this.parts.arrivals.remove(this);
    this.ended(error);
    if (this.#notices.read < this.#notices.heard) this.parts.arrivals.unheard(this.mailbox);
  }

  look(forMail = false): void {
    if (forMail) this.#notices.heard++;
    this.#wanted = true;
    if (!this.#reading) void this.#read();
  }

  endUnlessAllowed(): void {
    try {
      this.parts.sessions.checkAccess(this.session.hpk);
    } catch (refusal) {
      this.end(refusal);
    }
  }

  recheckAt(atMs: number): void {
    this.#recheckAtMs = atMs;
  }

  tick(nowMs: number): void {
    if (nowMs >= this.session.expiresAt) return this.end(new Refusal('no_session'));
    if (nowMs < this.#recheckAtMs) return;
    // At random within the second half, so that clients that came together do not stay in step.
    this.#recheckAtMs = nowMs + (RECHECK_MS * (1 + Math.random())) / 2;
    this.#registered = false;
    this.look();
  }

  protected failed(error: unknown): void {
    this.end(error);
  }

  async #read(): Promise<void> {
    const { arrivals, messages, sessions, all } = this.parts;
    this.#reading = true;
    try {
      while (this.#wanted && all.has(this)) {
        this.#wanted = false;
        // In this order, mail that comes meanwhile is either read below, or finds the record and is announced.
        if (!this.#registered) await arrivals.register(this.mailbox);
        this.#registered = true;
        const { heard } = this.#notices;
        const [page, current] = await Promise.all([
          messages.fetch(this.mailbox, this.cursor, this.count),
          sessions.isCurrent(this.session),
        ]);
        if (!current) throw new Refusal('no_session');
        if (!all.has(this)) return;
        this.#notices.read = heard;
        this.cursor = page.cursor;
        this.#wanted ||= page.more;
        await this.deliver(page);
      }
    } catch (error) {
      this.failed(error);
    } finally {
      this.#reading = false;
    }
  }
}
