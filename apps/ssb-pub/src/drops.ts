import { Injectable } from '@nestjs/common';
import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import { type CounterBy, Log, Metrics } from '@waystation/observe';

const REASONS = [
  'malformed',
  'forged',
  'forked',
  'oversized',
  'out_of_order',
  'unwanted',
  'feed_full',
  'relay_full',
  'graph_full',
  'upload_backlog',
  'bad_invite',
  'already_followed',
  'not_publishing',
  'overloaded',
  'store_away',
  'fault',
] as const;
export type PubDropReason = (typeof REASONS)[number];

/** Its message is fit for the peer to read. */
export class Refusal extends Error {
  constructor(
    readonly reason: PubDropReason,
    message: string,
  ) {
    super(message);
  }
}

/** The one place where failures are counted. */
@Injectable()
export class PubDrops {
  readonly #counter: CounterBy<PubDropReason>;

  constructor(
    metrics: Metrics,
    private readonly log: Log,
  ) {
    this.#counter = metrics.drops('ssb-pub', REASONS);
  }

  count(reason: PubDropReason): void {
    this.#counter.count(reason);
  }

  /** Counts an error, and gives what the peer is to be told. */
  refusalFor(error: unknown): Refusal {
    const refusal = this.#classify(error);
    this.count(refusal.reason);
    return refusal;
  }

  #classify(error: unknown): Refusal {
    if (error instanceof Refusal) return error;
    if (error instanceof EngineFullError) return new Refusal('relay_full', 'The pub is full.');
    if (error instanceof EngineUnavailableError) return new Refusal('store_away', "The pub's store is away.");
    this.log.error('The pub failed at a task.', error);
    return new Refusal('fault', 'The pub failed.');
  }
}
