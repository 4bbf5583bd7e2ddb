import { setTimeout as sleep } from 'node:timers/promises';
import { RoundRobinQueue } from '@waystation/net';
import { RETRY_SOON_MS, refusal } from '../refusals.js';
import { LoopTurns } from './loop-turns.js';

/**
 * How long a request waits for a place. A client that is refused at once asks again at once, and refusals
 * then crowd out the work, whereas one that waits sends nothing more on that connection.
 */
const WAIT_LIMIT_MS = 1000;
const MAX_WAITING = 50_000;
/**
 * A connection that has gone unread for this long is closed. Clients give up after about ten seconds, and
 * serving them any later would spend the whole capacity on answers that nobody reads.
 */
const PAUSE_LIMIT_MS = 8000;
const OVERDUE_CHECK_MS = 100;

/** Time for resumed connections to be read. */
const READ_GRACE_MS = 250;

/** The refusal of a request that is shed. It is made once, because shedding has to cost far less than serving. */
const OVERLOADED = refusal('overloaded', RETRY_SOON_MS);

interface Pausable {
  pause(): unknown;
  resume(): unknown;
  destroy(): unknown;
  readonly destroyed: boolean;
  readonly writableLength: number;
}

/** Plain data with no timer of its own, since thousands of these outlive the young heap. */
interface Pause {
  readonly sinceMs: number;
  /** A connection to be read again, or the means to send a reply. */
  readonly held: Pausable | (() => void);
}

function resume(pause: Pause | undefined): void {
  if (typeof pause?.held === 'function') pause.held();
  else pause?.held.resume();
}

/**
 * Lets a bounded number of requests be worked on at once. The rest wait briefly, or are shed, and addresses
 * take turns. Reading a request only to shed it costs half as much as serving it, so while an address has
 * any waiting, its connections that have been answered are not read again until their turn. The same goes
 * for everyone while the event loop is crowded: the embedded engine answers at once, so there nothing waits.
 */
export class ConcurrencyLimiter {
  /** Each lets its request in. */
  readonly #waiting = new RoundRobinQueue<() => void>();
  readonly #paused = new RoundRobinQueue<Pause>();
  readonly #turns = new LoopTurns();
  #running = 0;
  #resumeScheduled = false;
  #overdueCheck: NodeJS.Timeout | undefined;
  #pausedHaveTurn = false;
  #pausing = true;

  constructor(
    private readonly capacity: number,
    private readonly closedUnread: () => void = () => undefined,
  ) {}

  /** Gives nothing to wait for if there is room now. Whoever gets in must `leave`. */
  enter(address: string): Promise<void> | undefined {
    if (this.#running < this.capacity) {
      this.#running++;
      return undefined;
    }
    // An address with nothing waiting always gets a place. The number of connections bounds those.
    if (this.#waiting.size >= MAX_WAITING && this.#waiting.lengthOf(address) > 0) throw OVERLOADED;
    return new Promise((resolve, reject) => {
      const admit = (): void => {
        clearTimeout(limit);
        resolve();
      };
      const limit = setTimeout(() => {
        this.#waiting.delete(address, admit);
        reject(OVERLOADED);
      }, WAIT_LIMIT_MS);
      this.#waiting.add(address, admit);
    });
  }

  leave(): void {
    const admit = this.#waiting.shift();
    if (admit) admit();
    else this.#running--;
    if (this.#placesForPaused > 0) return;
    // Paused connections get every other place, or clients that connect for each request would keep them out.
    this.#pausedHaveTurn = !this.#pausedHaveTurn;
    if (this.#pausedHaveTurn) resume(this.#paused.shift());
  }

  noteAccept(): void {
    this.#turns.noteAccept();
  }

  /** A new connection waits behind its address's others, so that connecting again gains nothing. */
  pauseNewcomer(address: string, connection: Pausable): void {
    // The HTTP server starts to read in the next tick, which would undo an earlier pause.
    if (this.#paused.lengthOf(address) > 0) process.nextTick(() => this.#pause(address, connection));
  }

  /** For a connection that has just been answered. */
  pauseIfOverloaded(address: string, connection: Pausable): void {
    if (this.#mustWait(address)) this.#pause(address, connection);
  }

  /**
   * For a reply through a proxy, which will give that connection to some other client next. So the reply waits for
   * the turn instead, which keeps its own client from sending more.
   */
  delayIfOverloaded(address: string): Promise<void> | undefined {
    if (!this.#mustWait(address) || !this.#pausing) return undefined;
    return new Promise<void>((resolve) => this.#awaitTurn(address, resolve));
  }

  #mustWait(address: string): boolean {
    this.#turns.noteAnswer();
    return this.#waiting.lengthOf(address) + this.#paused.lengthOf(address) > 0 || this.#turns.isCrowded;
  }

  #pause(address: string, connection: Pausable): void {
    if (!this.#pausing) return;
    connection.pause();
    this.#awaitTurn(address, connection);
  }

  #awaitTurn(address: string, held: Pause['held']): void {
    this.#paused.add(address, { sinceMs: performance.now(), held });
    this.#overdueCheck ??= setInterval(() => this.#endOverdue(), OVERDUE_CHECK_MS).unref();
    this.#scheduleResume(setImmediate);
  }

  #endOverdue(): void {
    const oldestMs = performance.now() - PAUSE_LIMIT_MS;
    for (const pause of this.#paused.removeOldestWhile(({ sinceMs }) => sinceMs <= oldestMs)) {
      resume(pause);
      const { held } = pause;
      // Its last reply may still be on its way.
      if (typeof held === 'function' || held.writableLength > 0 || held.destroyed) continue;
      held.destroy();
      this.closedUnread();
    }
    if (this.#paused.size > 0) return;
    clearInterval(this.#overdueCheck);
    this.#overdueCheck = undefined;
  }

  /** For a stop, which would take a paused connection for idle and close it with its request unread. */
  async stopPausing(): Promise<void> {
    this.#pausing = false;
    if (this.#paused.size === 0) return;
    while (this.#paused.size > 0) resume(this.#paused.shift());
    await sleep(READ_GRACE_MS);
  }

  #scheduleResume(schedule: (run: () => void) => unknown): void {
    if (this.#resumeScheduled) return;
    this.#resumeScheduled = true;
    schedule(() => this.#resumeSome());
  }

  /** They may fill half of the places. The rest are for connections that were not paused, or not yet accepted. */
  get #placesForPaused(): number {
    return Math.ceil(this.capacity / 2) - this.#running - this.#waiting.size;
  }

  #resumeSome(): void {
    this.#resumeScheduled = false;
    const places = this.#placesForPaused;
    const room = Math.min(places, this.#turns.readsAllowed);
    for (let resumed = 0; resumed < room && this.#paused.size > 0; resumed++) resume(this.#paused.shift());
    if (this.#paused.size > 0) this.#scheduleResume(places > 0 ? setImmediate : setTimeout);
  }
}
