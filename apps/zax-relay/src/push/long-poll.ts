import type { Fields } from '@waystation/zax';
import type { ZaxSession } from '../login/sessions.js';
import { type MailPage, emptyPage } from '../messages/mail-page.js';
import { Subscription, type SubscriptionParts } from './subscription.js';

/** A `fetch` that found nothing, and waits for mail. */
export class LongPoll extends Subscription {
  readonly #timer: NodeJS.Timeout;
  #page: MailPage | undefined;

  constructor(
    parts: SubscriptionParts,
    session: ZaxSession,
    { after, count, wait }: Fields<'fetch'>,
    private readonly outcome: { resolve(page: MailPage): void; reject(error: unknown): void },
  ) {
    super(parts, session, after, count);
    this.#timer = setTimeout(() => this.end(), wait * 1000);
  }

  nudge(): void {
    this.end();
  }

  protected deliver(page: MailPage): undefined {
    if (page.count === 0) return;
    this.#page = page;
    this.end();
  }

  protected ended(error: unknown): void {
    clearTimeout(this.#timer);
    if (error) this.outcome.reject(error);
    else this.outcome.resolve(this.#page ?? emptyPage(this.cursor));
  }
}
