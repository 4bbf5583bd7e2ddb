import { EngineFullError, EngineUnavailableError } from '@waystation/engine';
import { Refusal } from '@waystation/observe';

/** A request that the community's rules forbid. `message` is for whoever asked. */
export function roomRefusal(message = ''): Refusal<'refused'> {
  return new Refusal('refused', { message });
}

export const STORE_FAILURE_MESSAGE =
  "The room's store is away or full, so this may not have been done. Try again.";

export function isStoreFailure(error: unknown): boolean {
  return error instanceof EngineUnavailableError || error instanceof EngineFullError;
}
