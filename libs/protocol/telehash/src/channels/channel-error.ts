/** A channel closed early. `reason` may be the other side's text, so the message quotes it. */
export class ChannelError extends Error {
  override readonly name = 'ChannelError';

  constructor(readonly reason: string) {
    super(`The channel closed: ${JSON.stringify(reason).replace(/[^ -~]/g, '?')}.`);
  }
}
