import { EngineUnavailableError } from './engine.js';

/** What an attempt gives when another writer came between its read and its conditional write. */
export const CONFLICT = Symbol('conflict');

export interface RetryOptions<T> {
  readonly maxAttempts: number;
  /** The outcome when every attempt met a conflict. By default that rejects with `EngineUnavailableError`. */
  readonly whenExhausted?: () => T;
}

/** Repeats a step that reads and then writes on condition, until no other writer has come between the two. */
export async function retryOnConflict<T>(
  { maxAttempts, whenExhausted }: RetryOptions<NoInfer<T>>,
  attempt: () => Promise<T | typeof CONFLICT>,
): Promise<T> {
  for (let attempts = 0; attempts < maxAttempts; attempts++) {
    const outcome = await attempt();
    if (outcome !== CONFLICT) return outcome;
  }
  if (whenExhausted) return whenExhausted();
  throw new EngineUnavailableError('Other writers kept changing the same record.');
}
