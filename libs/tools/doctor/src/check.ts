import { codeOf, messageOf } from '@waystation/settings';
import pTimeout from 'p-timeout';

export interface Check {
  /** From a closed list, since it becomes a metric's label. */
  readonly name: string;
  readonly target: string;
  /** What to look at if it fails. */
  readonly remedy: string;
  /** False if an earlier check has found that the relay does not offer this. */
  readonly offered?: () => boolean;
  /** Says more than "no answer" when its time runs out. */
  readonly lastError?: () => string | undefined;
  /** Must let go of its sockets when `signal` aborts, which happens after every run. */
  run(signal: AbortSignal): Promise<void>;
}

export interface CheckResult {
  readonly check: string;
  readonly target: string;
  readonly ok: boolean;
  readonly seconds: number;
  readonly error?: string;
  /** The check's remedy, under the name that `--json` gives it. */
  readonly mend?: string;
}

/** Gives the same secret for the same purpose, for as long as the doctor keeps its key. */
export type Secrets = (purpose: string) => Buffer;

/** Who the doctor is to the relay. */
export interface DoctorIdentity {
  readonly secrets: Secrets;
  readonly ssbNetworkKey: Buffer | undefined;
}

/** Makes the checks for one entry of the well-known document. Throws if the entry is misshapen. */
export type ProtocolChecks = (entry: unknown, caller: DoctorIdentity) => Check[];

/** A relay that says it is full has been reached, so a check's own advice would mislead. */
const FULL = {
  codes: ['relay-full', 'mailbox-full'] as unknown[],
  remedy:
    'The relay has no room for this. See its status page, and raise --capacity or run `waystation purge`.',
};

export async function runCheck(check: Check, limitMs: number): Promise<CheckResult> {
  const startedAt = performance.now();
  const stop = new AbortController();
  const outcome = { check: check.name, target: check.target };
  const elapsed = (): number => Math.round((performance.now() - startedAt) * 10) / 10_000;
  const overdue = (): never => {
    throw new Error(check.lastError?.() ?? `no answer within ${limitMs / 1000} s`);
  };
  try {
    await pTimeout(check.run(stop.signal), { milliseconds: limitMs, fallback: overdue });
    return { ...outcome, ok: true, seconds: elapsed() };
  } catch (error) {
    const mend = FULL.codes.includes(codeOf(error)) ? FULL.remedy : check.remedy;
    return { ...outcome, ok: false, seconds: elapsed(), error: causeOf(error), mend };
  } finally {
    stop.abort();
  }
}

/** The innermost cause is the one that names the network's complaint. */
function causeOf(error: unknown): string {
  const cause: unknown =
    error instanceof AggregateError ? error.errors[0] : (error as Error | undefined)?.cause;
  return cause instanceof Error ? causeOf(cause) : messageOf(error);
}

export function failing(name: string, target: string, error: string, remedy: string): Check {
  return { name, target, remedy, run: () => Promise.reject(new Error(error)) };
}
