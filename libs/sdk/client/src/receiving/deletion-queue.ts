import { MAX_MESSAGES_PER_COMMAND } from '@waystation/zax/portable';
import { hasCode } from '../error.js';
import type { RelayCommand, RelayConnection } from '../relay/relay-connection.js';
import { ChangeNotifier } from '../waiting.js';

/** The most deletions that wait. What is dropped past this is deleted when it next comes as a duplicate. */
const MAX_PENDING = 10_000;

/** Deletes acknowledged mail from one relay, in batches, through outages. */
export class DeletionQueue {
  readonly #messages = new Set<string>();
  readonly #files = new Set<string>();
  readonly #changed = new ChangeNotifier();
  /** Rises with each command that has deleted something. */
  batches = 0;
  #running = false;
  #failures = 0;

  constructor(
    private readonly relay: RelayConnection,
    private readonly life: AbortSignal,
  ) {}

  /** Resolves when it is deleted, or left for later because the relay is failing or the client closed. */
  async delete(id: string, uploadID?: string): Promise<void> {
    if (this.#messages.size >= MAX_PENDING) return;
    this.#messages.add(id);
    if (uploadID) this.#files.add(uploadID);
    if (!this.#running) this.#run().catch(() => undefined);
    while (this.#messages.has(id) && this.#failures === 0 && !this.life.aborted) {
      await this.#changed.wait(this.life).catch(() => undefined);
    }
  }

  async #run(): Promise<void> {
    this.#running = true;
    while (this.#messages.size > 0) {
      // Files go first: once its notice is gone, nothing would remind us of one.
      const [uploadID] = this.#files;
      const payload = [...this.#messages].slice(0, MAX_MESSAGES_PER_COMMAND);
      await this.#withRetry(uploadID ? { cmd: 'deleteFile', uploadID } : { cmd: 'delete', payload });
      if (uploadID) this.#files.delete(uploadID);
      else for (const id of payload) this.#messages.delete(id);
      this.batches++;
      this.#changed.notify();
    }
    this.#running = false;
  }

  async #withRetry(command: RelayCommand): Promise<void> {
    for (;;) {
      try {
        await this.relay.command(command, this.life);
        break;
      } catch (error) {
        if (hasCode(error, 'refused')) break;
      }
      this.#failures++;
      this.#changed.notify();
      await this.relay.backOff(this.#failures, this.life);
    }
    this.#failures = 0;
  }
}
