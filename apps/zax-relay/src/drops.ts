import { Injectable } from '@nestjs/common';
import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import { type CounterBy, Log, Metrics } from '@waystation/observe';
import { REFUSALS, Refusal, type RefusalReason, UNAVAILABLE_RETRY_MS } from './refusal.js';

/** The one place where failures are counted. */
@Injectable()
export class Drops {
  readonly #counter: CounterBy<RefusalReason>;

  constructor(
    metrics: Metrics,
    private readonly log: Log,
  ) {
    this.#counter = metrics.drops('zax-relay', Object.keys(REFUSALS) as RefusalReason[]);
  }

  count(reason: RefusalReason): void {
    this.#counter.count(reason);
  }

  /** Counts an error, and gives what the client is to be told. */
  refusalFor(error: unknown): Refusal {
    const refusal = this.#classify(error);
    this.count(refusal.reason);
    return refusal;
  }

  #classify(error: unknown): Refusal {
    if (error instanceof Refusal) return error;
    if (error instanceof EngineFullError) return new Refusal('relay_full');
    if (error instanceof EngineUnavailableError) return new Refusal('unavailable', UNAVAILABLE_RETRY_MS);
    this.log.error('A Zax request failed.', error);
    return new Refusal('fault');
  }
}
