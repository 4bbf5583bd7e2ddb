import { EngineFullError, EngineUnavailableError } from '../engine.js';
import { type Timeout, Timeouts } from '../timeouts.js';
import { denialIn } from './causes.js';

/** How long a step may take, with its repeats. It leaves a role time to answer its client within three seconds. */
export const DEADLINE_MS = 2000;
const RETRY_DELAY_MS = 40;
const MAX_PENDING_STEPS = 50_000;

/** Replies that a failover, a restart or a slot move causes for a moment. */
const TRANSIENT_REPLY =
  /^(MOVED|ASK|TRYAGAIN|CLUSTERDOWN|LOADING|READONLY|MASTERDOWN|BUSY|NOREPLICAS|UNBLOCKED|EXECABORT|ERR WAIT cannot be used)\b/;

export const isLastingReply = ({ name, message }: Error): boolean =>
  name === 'ReplyError' && !TRANSIENT_REPLY.test(message);

export function isOutOfMemory(error: Error): boolean {
  const causes = (error as { previousErrors?: Error[] }).previousErrors ?? [];
  return [error, ...causes].some(({ message }) => /(^|\W)OOM /.test(message));
}

/** One try of a step. `untilMs` is when its caller gives up, by `performance.now()`. */
export type Step<T> = (untilMs: number) => Promise<T>;

export interface StepOptions {
  /** The caller's own, if it is earlier. */
  readonly deadlineMs?: number | undefined;
  /** True if the try did nothing, and its cause has been dealt with. The next then follows at once. */
  readonly corrects?: (error: Error) => boolean;
}

interface PendingStep extends Pick<StepOptions, 'corrects'> {
  readonly step: Step<unknown>;
  readonly isRepeatable: boolean;
  readonly timeout: Timeout;
  cause: string;
  resolve(result: unknown): void;
  reject(error: Error): void;
}

/** Repeats a step through transient faults, until a deadline. */
export class Deadline {
  readonly #timeouts = new Timeouts();
  #failingSince: number | undefined;

  /** `onDenied` is told what an ACL has forbidden. */
  constructor(private readonly onDenied?: (denial: string) => void) {}

  /** `step` must be safe to repeat after a lost reply. */
  retrying<T>(step: Step<T>, options?: StepOptions): Promise<T> {
    return this.#run(step, true, options);
  }

  once<T>(step: Step<T>, options?: StepOptions): Promise<T> {
    return this.#run(step, false, options);
  }

  #run<T>(step: Step<T>, isRepeatable: boolean, options: StepOptions | undefined): Promise<T> {
    const nowMs = performance.now();
    const untilMs = Math.min(nowMs + DEADLINE_MS, options?.deadlineMs ?? Infinity);
    if (untilMs < nowMs + 1) return Promise.reject(new EngineUnavailableError('The request is too old.'));
    if (this.#timeouts.size >= MAX_PENDING_STEPS) {
      return Promise.reject(new EngineUnavailableError('Too many commands are waiting for Redis.'));
    }
    return new Promise((resolve, reject) => {
      const timeout = this.#timeouts.add(untilMs, () => this.#giveUp(pending));
      const corrects = options?.corrects;
      const pending: PendingStep = {
        step,
        isRepeatable,
        timeout,
        corrects,
        resolve,
        reject,
        cause: 'no reply',
      };
      this.#attempt(pending);
    });
  }

  #attempt(pending: PendingStep): void {
    if (!pending.timeout.isPending) return;
    pending.step(pending.timeout.atMs).then(
      (result) => {
        this.#failingSince = undefined;
        this.#timeouts.cancel(pending.timeout);
        pending.resolve(result);
      },
      (error: unknown) => this.#failed(pending, error as Error),
    );
  }

  #failed(pending: PendingStep, error: Error): void {
    if (pending.corrects?.(error)) {
      pending.cause = 'the command came too late';
      return performance.now() < pending.timeout.atMs ? this.#attempt(pending) : this.#giveUp(pending);
    }
    if (isOutOfMemory(error)) return this.#reject(pending, new EngineFullError('Redis is at maxmemory.'));
    const denial = denialIn(error);
    if (denial) {
      this.onDenied?.(denial);
      return this.#reject(pending, new EngineUnavailableError(denial));
    }
    // A new error, because the original carries the command's arguments into any log.
    if (isLastingReply(error)) return this.#reject(pending, new Error(error.message));
    pending.cause = error.message;
    this.#failingSince ??= performance.now();
    // In a long outage, waiting out each deadline would only pile up requests.
    if (pending.isRepeatable && performance.now() - this.#failingSince < DEADLINE_MS) {
      setTimeout(() => this.#attempt(pending), RETRY_DELAY_MS);
    } else this.#giveUp(pending);
  }

  #giveUp(pending: PendingStep): void {
    this.#reject(pending, new EngineUnavailableError(`Redis is unavailable: ${pending.cause}`));
  }

  #reject(pending: PendingStep, error: Error): void {
    this.#timeouts.cancel(pending.timeout);
    pending.reject(error);
  }
}
