import type { Socket } from 'node:net';
import { RETRY_SOON_MS, refuse } from '../refusals.js';

let turnEnd: Promise<void> | undefined;

/** One promise serves all requests of a turn. */
function nextTurn(): Promise<void> {
  turnEnd ??= new Promise((resolve) =>
    setImmediate(() => {
      turnEnd = undefined;
      resolve();
    }),
  );
  return turnEnd;
}

/** A request that has been read, and is not answered yet. */
export class PendingRequest {
  constructor(
    readonly address: string,
    /** When it is answered with 503, by `performance.now()`. */
    readonly deadlineMs: number,
    /** Undefined where no other replica shares the store, so that no repeat can overtake this request. */
    private readonly socket: Socket | undefined,
  ) {}

  /** A client that has hung up, or been told to retry, has gone on elsewhere. Its request must not undo that. */
  async expectAwaited(): Promise<void> {
    if (!this.socket) return;
    // Node sees a hang-up one turn after the request, and may read the store's reply first in that turn.
    await nextTurn();
    const hasHungUp = this.socket.destroyed || this.socket.readableEnded;
    if (hasHungUp || performance.now() >= this.deadlineMs) refuse('abandoned', RETRY_SOON_MS);
  }
}
