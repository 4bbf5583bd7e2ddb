import { hex } from '@scure/base';
import type { ClientStorage } from '../api.js';
import type { Random } from '../keys/keys.js';
import { sleep } from '../waiting.js';

const MARK_BYTES = 8;
const MAX_ANNOUNCEMENTS = 6;

/**
 * Tells the instances on one storage of each other's changes, at the cost of one read. Of two announcements at
 * once, one would overwrite the other unseen. So each first names itself as the announcer, and is made again if
 * another has done so before its end.
 */
export class ChangeMarker {
  /** Undefined until the first reading, and after a change that has not been taken in. */
  #seen: string | undefined;

  constructor(
    private readonly storage: ClientStorage,
    private readonly keys: { readonly mark: string; readonly announcer: string },
    private readonly random: Random,
  ) {}

  /** Calls `takeIn` the first time, and whenever another instance has announced a change since. */
  async ifChanged(takeIn: () => void | Promise<void>): Promise<void> {
    const mark = await this.#read();
    if (mark === this.#seen) return;
    await takeIn();
    this.#seen = mark;
  }

  /** Never rejects: the change itself is stored, and the others find it with the next one. */
  async announce(): Promise<void> {
    try {
      for (let tries = 1; !(await this.#announceAlone()) && tries < MAX_ANNOUNCEMENTS; tries++) {
        await sleep(Math.random() * 10 * 2 ** tries, new AbortController().signal);
      }
    } catch {
      this.#seen = undefined;
    }
  }

  /** False if another instance has begun an announcement meanwhile. */
  async #announceAlone(): Promise<boolean> {
    const { storage, keys } = this;
    const mark = hex.encode(this.random(MARK_BYTES));
    await storage.set(keys.announcer, mark);
    const wasCurrent = (await this.#read()) === this.#seen;
    await storage.set(keys.mark, mark);
    const wasAlone = (await storage.get(keys.announcer)) === mark;
    this.#seen = wasCurrent && wasAlone ? mark : undefined;
    return wasAlone;
  }

  async #read(): Promise<string> {
    return (await this.storage.get(this.keys.mark)) ?? '';
  }
}
