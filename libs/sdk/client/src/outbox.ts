// Each relay gets each recipient's messages one at a time, in order, so that any mix of the copies is in order too.
import type { Receipt } from './api.js';
import { type Sealed, digestOf } from './box.js';
import { ClientError, hasCode } from './error.js';
import type { Relay } from './relay.js';
import type { Table } from './state.js';
import { Bell, backoffMs, sleep } from './waiting.js';

const MAX_LETTERS = 10_000;

export interface Letter {
  /** An hpk. */
  readonly to: string;
  readonly payload: Sealed;
  readonly tokens: Record<string, string>;
}

interface Posting {
  readonly id: string;
  readonly letter: Letter;
  readonly lanes: Set<Lane>;
  /** Someone waits to hear of a refusal. Other letters are never given up while no relay has them. */
  awaited: boolean;
  refusal?: Error;
  readonly changed: Bell;
}

interface Lane {
  readonly relay: Relay;
  readonly queue: Set<Posting>;
  failures: number;
}

const isStored = ({ letter }: Posting): boolean => Object.keys(letter.tokens).length > 0;

export class Outbox {
  readonly #postings = new Set<Posting>();
  readonly #lanes = new Map<string, Lane>();

  constructor(
    private readonly table: Table<Letter>,
    private readonly relaysOf: (hpk: string) => Relay[],
    private readonly life: AbortSignal,
    private readonly onChange: () => void,
  ) {
    for (const [id, letter] of table.entries()) this.#enqueue(id, letter, false);
  }

  get unsent(): number {
    return [...this.#postings].filter((posting) => !isStored(posting)).length;
  }

  /** Resolves once some relay has it, and every other has it or is failing. */
  async post(to: string, payload: Sealed, signal: AbortSignal): Promise<Receipt> {
    const [id, letter] = [digestOf(payload.nonce), { to, payload, tokens: {} }];
    await this.table.set(id, letter).catch(async (error: unknown) => {
      await this.table.delete(id);
      throw error;
    });
    const posting = this.#enqueue(id, letter, true);
    try {
      if (this.#postings.size > MAX_LETTERS) await this.#makeRoom();
      this.onChange();
      while (!isStored(posting) || [...posting.lanes].some(({ failures }) => failures === 0)) {
        if (posting.lanes.size === 0 && posting.refusal) throw posting.refusal;
        await posting.changed.wait(signal);
      }
      return { tokens: { ...letter.tokens } };
    } catch (error) {
      if (!this.life.aborted && !isStored(posting)) await this.#drop(posting);
      throw error;
    } finally {
      posting.awaited = false;
    }
  }

  /** Spare copies for a dead relay give way to new mail. */
  async #makeRoom(): Promise<void> {
    const spare = [...this.#postings].find(isStored);
    if (!spare) throw new ClientError('outbox-full', `The outbox holds ${MAX_LETTERS} unsent messages.`);
    await this.#drop(spare);
  }

  #enqueue(id: string, letter: Letter, awaited: boolean): Posting {
    const posting: Posting = { id, letter, awaited, lanes: new Set(), changed: new Bell() };
    this.#postings.add(posting);
    for (const relay of this.relaysOf(letter.to).filter(({ url }) => !letter.tokens[url])) {
      const name = `${relay.url} ${letter.to}`;
      const running = this.#lanes.get(name);
      const lane = running ?? { relay, queue: new Set(), failures: 0 };
      this.#lanes.set(name, lane);
      lane.queue.add(posting);
      posting.lanes.add(lane);
      // It ends early only on close.
      if (!running) this.#run(name, lane).catch(() => undefined);
    }
    return posting;
  }

  async #run(name: string, lane: Lane): Promise<void> {
    for (const posting of lane.queue) {
      while (lane.queue.has(posting) && !(await this.#upload(posting, lane))) {
        lane.failures++;
        for (const { changed } of lane.queue) changed.ring();
        await sleep(backoffMs(lane.failures - 1), this.life);
      }
      lane.failures = 0;
      // A record that stays behind is only sent again, and the recipient removes the duplicate.
      await this.#record(posting, lane).catch(() => undefined);
      posting.changed.ring();
    }
    this.#lanes.delete(name);
  }

  /** False if it should be tried again. */
  async #upload(posting: Posting, { relay }: Lane): Promise<boolean> {
    const { to, payload, tokens } = posting.letter;
    try {
      const { lines } = await relay.command({ cmd: 'upload', to, payload }, this.life);
      if (!/^[\w+/=-]{20,}$/.test(lines[0] ?? '')) return false;
      tokens[relay.url] = lines[0] ?? '';
      return true;
    } catch (error) {
      posting.refusal = error as Error;
      return (
        hasCode(error, 'refused', 'mailbox-full', 'relay-full') && (posting.awaited || isStored(posting))
      );
    }
  }

  async #record(posting: Posting, lane: Lane): Promise<void> {
    if (!lane.queue.delete(posting)) return;
    if (posting.lanes.size === 1) return this.#drop(posting);
    posting.lanes.delete(lane);
    this.onChange();
    await this.table.set(posting.id, posting.letter);
  }

  async #drop(posting: Posting): Promise<void> {
    for (const lane of posting.lanes) lane.queue.delete(posting);
    this.#postings.delete(posting);
    posting.lanes.clear();
    try {
      await this.table.delete(posting.id);
    } finally {
      posting.changed.ring();
      this.onChange();
    }
  }
}
