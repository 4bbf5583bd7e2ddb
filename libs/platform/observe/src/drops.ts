import type { Log } from './log.js';
import type { CounterBy, Metrics } from './metrics.js';
import { Refusal } from './refusal.js';

export interface DropRules<Reason extends string> {
  readonly role: string;
  readonly reasons: readonly Reason[];
  /** The refusal for a routine error, such as a full store. Undefined for any other error. */
  readonly refusalOf: (error: unknown) => Refusal<Reason> | undefined;
  /** For any other error, which is a fault of our own: the line to log, and what the client is told. */
  readonly fault: { readonly logMessage: string; readonly refusal: Refusal<Reason> };
}

/** Counts what a role drops, each under a reason from its closed list. */
export class DropCounter<Reason extends string> {
  readonly #counter: CounterBy<Reason>;

  constructor(metrics: Metrics, role: string, reasons: readonly Reason[]) {
    this.#counter = metrics.drops(role, reasons);
  }

  count(reason: Reason): void {
    this.#counter.count(reason);
  }
}

/** For a role that answers what it refuses: turns its errors into refusals, and counts them. */
export class Drops<Reason extends string> extends DropCounter<Reason> {
  constructor(
    metrics: Metrics,
    private readonly log: Log,
    private readonly rules: DropRules<Reason>,
  ) {
    super(metrics, rules.role, rules.reasons);
  }

  /** Counts an error, and gives what the client is to be told. */
  refusalFor(error: unknown): Refusal<Reason> {
    const { role, refusalOf, fault } = this.rules;
    const refusal = error instanceof Refusal ? (error as Refusal<Reason>) : refusalOf(error);
    if (refusal) this.count(refusal.reason);
    else this.log.fault(role, fault.logMessage, error);
    return refusal ?? fault.refusal;
  }
}
