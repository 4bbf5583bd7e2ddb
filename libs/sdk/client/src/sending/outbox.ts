// Each relay gets each recipient's messages one at a time, in order, so that any mix of the copies is in order too.
import type { Receipt } from '../api.js';
import { ClientError, hasCode } from '../error.js';
import { type Sealed, digestOf } from '../keys/box.js';
import type { RelayConnection } from '../relay/relay-connection.js';
import type { StoredTable } from '../storage/state.js';
import { ChangeNotifier, backoffMs, sleep } from '../waiting.js';

const MAX_MESSAGES = 10_000;

export interface OutboxRecord {
  /** An hpk. */
  readonly to: string;
  readonly payload: Sealed;
  readonly tokens: Record<string, string>;
}

interface PendingSend {
  readonly id: string;
  readonly record: OutboxRecord;
  readonly uploadQueues: Set<UploadQueue>;
  /** Someone waits to hear of a refusal. Other messages are never given up while no relay has them. */
  awaited: boolean;
  refusal?: Error;
  readonly changed: ChangeNotifier;
}

interface UploadQueue {
  readonly relay: RelayConnection;
  readonly queue: Set<PendingSend>;
  failures: number;
}

const isStored = ({ record }: PendingSend): boolean => Object.keys(record.tokens).length > 0;

export class Outbox {
  readonly #pendingSends = new Set<PendingSend>();
  readonly #uploadQueues = new Map<string, UploadQueue>();

  constructor(
    private readonly table: StoredTable<OutboxRecord>,
    private readonly relaysOf: (hpk: string) => RelayConnection[],
    private readonly life: AbortSignal,
    private readonly onChange: () => void,
  ) {
    for (const [id, record] of table.entries()) this.#enqueue(id, record, false);
  }

  get unsent(): number {
    return [...this.#pendingSends].filter((pending) => !isStored(pending)).length;
  }

  /** Resolves once some relay has it, and every other has it or is failing. */
  async post(to: string, payload: Sealed, signal: AbortSignal): Promise<Receipt> {
    const id = digestOf(payload.nonce);
    const record = { to, payload, tokens: {} };
    await this.table.set(id, record).catch(async (error: unknown) => {
      await this.table.delete(id);
      throw error;
    });
    const pending = this.#enqueue(id, record, true);
    try {
      if (this.#pendingSends.size > MAX_MESSAGES) await this.#makeRoom();
      this.onChange();
      while (!isStored(pending) || [...pending.uploadQueues].some(({ failures }) => failures === 0)) {
        if (pending.uploadQueues.size === 0 && pending.refusal) throw pending.refusal;
        await pending.changed.wait(signal);
      }
      return { tokens: { ...record.tokens } };
    } catch (error) {
      if (!this.life.aborted && !isStored(pending)) await this.#drop(pending);
      throw error;
    } finally {
      pending.awaited = false;
    }
  }

  /** Spare copies for a dead relay give way to new mail. */
  async #makeRoom(): Promise<void> {
    const spare = [...this.#pendingSends].find(isStored);
    if (!spare) throw new ClientError('outbox-full', `The outbox holds ${MAX_MESSAGES} unsent messages.`);
    await this.#drop(spare);
  }

  #enqueue(id: string, record: OutboxRecord, awaited: boolean): PendingSend {
    const pending: PendingSend = {
      id,
      record,
      awaited,
      uploadQueues: new Set(),
      changed: new ChangeNotifier(),
    };
    this.#pendingSends.add(pending);
    for (const relay of this.relaysOf(record.to).filter(({ url }) => !record.tokens[url])) {
      const name = `${relay.url} ${record.to}`;
      const running = this.#uploadQueues.get(name);
      const uploads = running ?? { relay, queue: new Set(), failures: 0 };
      this.#uploadQueues.set(name, uploads);
      uploads.queue.add(pending);
      pending.uploadQueues.add(uploads);
      // It ends early only on close.
      if (!running) this.#run(name, uploads).catch(() => undefined);
    }
    return pending;
  }

  async #run(name: string, uploads: UploadQueue): Promise<void> {
    for (const pending of uploads.queue) {
      while (uploads.queue.has(pending) && !(await this.#upload(pending, uploads))) {
        uploads.failures++;
        for (const { changed } of uploads.queue) changed.notify();
        await sleep(backoffMs(uploads.failures - 1), this.life);
      }
      uploads.failures = 0;
      // A record that stays behind is only sent again, and the recipient removes the duplicate.
      await this.#finishUpload(pending, uploads).catch(() => undefined);
      pending.changed.notify();
    }
    this.#uploadQueues.delete(name);
  }

  /** False if it should be tried again. */
  async #upload(pending: PendingSend, { relay }: UploadQueue): Promise<boolean> {
    const { to, payload, tokens } = pending.record;
    try {
      const { lines } = await relay.command({ cmd: 'upload', to, payload }, this.life);
      if (!/^[\w+/=-]{20,}$/.test(lines[0] ?? '')) return false;
      tokens[relay.url] = lines[0] ?? '';
      return true;
    } catch (error) {
      pending.refusal = error as Error;
      return (
        hasCode(error, 'refused', 'mailbox-full', 'relay-full') && (pending.awaited || isStored(pending))
      );
    }
  }

  async #finishUpload(pending: PendingSend, uploads: UploadQueue): Promise<void> {
    if (!uploads.queue.delete(pending)) return;
    if (pending.uploadQueues.size === 1) return this.#drop(pending);
    pending.uploadQueues.delete(uploads);
    this.onChange();
    await this.table.set(pending.id, pending.record);
  }

  async #drop(pending: PendingSend): Promise<void> {
    for (const uploads of pending.uploadQueues) uploads.queue.delete(pending);
    this.#pendingSends.delete(pending);
    pending.uploadQueues.clear();
    try {
      await this.table.delete(pending.id);
    } finally {
      pending.changed.notify();
      this.onChange();
    }
  }
}
