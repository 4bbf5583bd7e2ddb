import { EngineFullError, EngineUnavailableError } from '@waystation/engine';

/** A request that the room will not carry out. Its message is for whoever asked. */
export class Refusal extends Error {
  override readonly name = 'Refusal';
}

export const STORE_FAILURE_MESSAGE =
  "The room's store is away or full, so this may not have been done. Try again.";

export function isStoreFailure(error: unknown): boolean {
  return error instanceof EngineUnavailableError || error instanceof EngineFullError;
}
