import { Injectable } from '@nestjs/common';
import { KeyedLock } from '@waystation/engine';

const MAX_WAITING_PER_KEY = 256;
const MAX_WAITING = 8192;
const MAX_WAITING_BYTES = 128 * 1024 * 1024;

/** Runs the requests of each key one after another, with a bound on what waits. */
@Injectable()
export class RequestQueues {
  readonly #lock = new KeyedLock<string>();
  #waiting = 0;
  #waitingBytes = 0;

  /** False if there is no room. `task` must not reject. */
  add(key: string, bytes: number, task: () => Promise<void>): boolean {
    const full = this.#waiting >= MAX_WAITING || this.#waitingBytes + bytes > MAX_WAITING_BYTES;
    if (full || this.#lock.queueLength(key) >= MAX_WAITING_PER_KEY) return false;
    this.#waiting++;
    this.#waitingBytes += bytes;
    void this.#lock.run(key, task).then(() => {
      this.#waiting--;
      this.#waitingBytes -= bytes;
    });
    return true;
  }

  /** Resolves once all that waits now has run. */
  finished(): Promise<void> {
    return this.#lock.finished();
  }
}
