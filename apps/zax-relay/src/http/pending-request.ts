import type { Socket } from 'node:net';
import { RETRY_SOON_MS, refuse } from '../refusals.js';

/** A request that has been read, and is not answered yet. */
export class PendingRequest {
  constructor(
    readonly address: string,
    /** When it is answered with 503, by `performance.now()`. */
    readonly deadlineMs: number,
    private readonly socket: Socket,
  ) {}

  /** A client that has hung up, or been told to retry, has gone on elsewhere. Its request must not undo that. */
  expectAwaited(): void {
    const hasHungUp = this.socket.destroyed || this.socket.readableEnded;
    if (hasHungUp || performance.now() >= this.deadlineMs) refuse('abandoned', RETRY_SOON_MS);
  }
}
