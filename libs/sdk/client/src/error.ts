export type ClientErrorCode =
  | 'aborted'
  | 'bad-argument'
  | 'bad-key'
  | 'bad-storage'
  | 'closed'
  | 'file-corrupt'
  | 'file-gone'
  | 'file-stalled'
  | 'mailbox-full'
  | 'outbox-full'
  | 'refused'
  | 'relay-full'
  | 'too-large'
  | 'unreachable'
  | 'unsupported';

export class ClientError extends Error {
  override readonly name = 'ClientError';

  constructor(
    readonly code: ClientErrorCode,
    message: string,
  ) {
    super(message);
  }
}

export const hasCode = (error: unknown, ...codes: ClientErrorCode[]): boolean =>
  error instanceof ClientError && codes.includes(error.code);

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
