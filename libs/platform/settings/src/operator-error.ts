/** Something for the operator to fix. It is shown as one line, with no stack trace. */
export class OperatorError extends Error {
  override readonly name: string = 'OperatorError';
}

/** A wrong flag, variable or configuration key. */
export class UsageError extends OperatorError {
  override readonly name = 'UsageError';
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const codeOf = (error: unknown): string | undefined =>
  (error as NodeJS.ErrnoException | undefined)?.code;
