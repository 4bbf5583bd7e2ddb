import pTimeout from 'p-timeout';

/** Rejects with the signal's reason once it aborts. That ends the wait, not the work. */
export function abortable<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
  return signal ? pTimeout(work, { milliseconds: Infinity, signal }) : work;
}
