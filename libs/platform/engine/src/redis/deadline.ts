import { EngineFullError, EngineUnavailableError } from '../engine.js';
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

/** Repeats a step through transient faults, until a deadline. */
export class Deadline {
  #pending = 0;
  #failingSince: number | undefined;

  /** `onDenied` is told what an ACL has forbidden. */
  constructor(private readonly onDenied?: (denial: string) => void) {}

  /** `step` must be safe to repeat after a lost reply. The caller may have an earlier deadline of its own. */
  retrying<T>(step: Step<T>, deadlineMs = Infinity): Promise<T> {
    return this.#run(step, true, deadlineMs);
  }

  once<T>(step: Step<T>): Promise<T> {
    return this.#run(step, false, Infinity);
  }

  #run<T>(step: Step<T>, repeatable: boolean, deadlineMs: number): Promise<T> {
    const nowMs = performance.now();
    const leftMs = Math.min(DEADLINE_MS, Math.floor(deadlineMs - nowMs));
    if (leftMs <= 0) return Promise.reject(new EngineUnavailableError('The request is too old.'));
    if (this.#pending >= MAX_PENDING_STEPS) {
      return Promise.reject(new EngineUnavailableError('Too many commands are waiting for Redis.'));
    }
    return new Promise((resolve, reject) => {
      let cause = 'no reply';
      let settled = false;
      const settle = (): void => {
        if (!settled) this.#pending--;
        settled = true;
        clearTimeout(timer);
      };
      const fail = (error: Error): void => {
        settle();
        reject(error);
      };
      const giveUp = (): void => fail(new EngineUnavailableError(`Redis is unavailable: ${cause}`));
      const succeeded = (result: T): void => {
        this.#failingSince = undefined;
        settle();
        resolve(result);
      };
      const failed = (error: Error): void => {
        if (isOutOfMemory(error)) return fail(new EngineFullError('Redis is at maxmemory.'));
        const denial = denialIn(error);
        if (denial) {
          this.onDenied?.(denial);
          return fail(new EngineUnavailableError(denial));
        }
        // A new error, because the original carries the command's arguments into any log.
        if (isLastingReply(error)) {
          return fail(new Error(error.message));
        }
        cause = error.message;
        this.#failingSince ??= performance.now();
        // In a long outage, waiting out each deadline would only pile up requests.
        if (repeatable && performance.now() - this.#failingSince < DEADLINE_MS) {
          setTimeout(attempt, RETRY_DELAY_MS);
        } else giveUp();
      };
      const attempt = (): void => {
        if (!settled) step(nowMs + leftMs).then(succeeded, failed);
      };
      const timer = setTimeout(giveUp, leftMs);
      this.#pending++;
      attempt();
    });
  }
}
