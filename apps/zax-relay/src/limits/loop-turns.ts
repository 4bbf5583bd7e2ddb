/** A turn with more answers than this keeps every other client waiting too long. */
const MAX_ANSWERS = 256;
/** With fewer answers than this in each turn, waiting connections are accepted soon enough. */
const MAX_ANSWERS_WHILE_ACCEPTING = 32;
/** The most paused connections that one turn reads again. */
const MAX_READS = 128;
/** While newcomers wait, most turns only accept. Requests are read in batches, which cost less than single ones. */
const BACKLOG_BATCH = { reads: 64, everyTurns: 128 };

/**
 * Watches how much each turn of the event loop does. A turn reads every connection that has a request, but
 * Node accepts only one new connection in it, so newcomers can wait for hundreds of long turns.
 */
export class LoopTurns {
  /** From a long turn in which connections were waiting to be accepted, until a turn finds none. */
  #hasAcceptBacklog = false;
  #turns = 0;
  #answers = 0;
  #accepted = false;
  #acceptedBefore = false;
  #endScheduled = false;

  /** Whether no more requests should be read for now. */
  get isCrowded(): boolean {
    return this.#hasAcceptBacklog || this.#answers > MAX_ANSWERS;
  }

  /** How many paused connections may be read again in the next turn. */
  get readsAllowed(): number {
    if (!this.#hasAcceptBacklog) return MAX_READS;
    return this.#turns % BACKLOG_BATCH.everyTurns === 0 ? BACKLOG_BATCH.reads : 0;
  }

  noteAnswer(): void {
    this.#answers++;
    this.#scheduleEnd();
  }

  noteAccept(): void {
    this.#accepted = true;
    this.#scheduleEnd();
  }

  #scheduleEnd(): void {
    if (this.#endScheduled) return;
    this.#endScheduled = true;
    setImmediate(this.#end);
  }

  readonly #end = (): void => {
    const isSlow = this.#hasAcceptBacklog || this.#answers > MAX_ANSWERS_WHILE_ACCEPTING;
    this.#hasAcceptBacklog = isSlow && this.#accepted && this.#acceptedBefore;
    this.#acceptedBefore = this.#accepted;
    this.#accepted = false;
    this.#answers = 0;
    this.#turns++;
    this.#endScheduled = false;
    // The next turn may do nothing, which ends a backlog.
    if (this.#acceptedBefore) this.#scheduleEnd();
  };
}
