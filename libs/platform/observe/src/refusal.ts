interface RefusalDetails {
  /** Text that is fit for the client to read. Default: the reason. */
  readonly message?: string;
  readonly retryAfterMs?: number | undefined;
}

/** A request that a role will not carry out, for a reason from that role's closed list. */
export class Refusal<Reason extends string = string> extends Error {
  override readonly name = 'Refusal';
  readonly retryAfterMs: number | undefined;

  constructor(
    readonly reason: Reason,
    { message = reason, retryAfterMs }: RefusalDetails = {},
  ) {
    super(message);
    this.retryAfterMs = retryAfterMs;
  }
}
