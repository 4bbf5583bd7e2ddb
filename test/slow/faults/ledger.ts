// A light, steady load of Zax mail, and the books on it. No upload is ever repeated by its sender,
// so a message that arrives twice was stored twice by the relay.
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../support/cleanup';
import { eventually, eventuallyPasses } from '../../support/wait';
import { RawClient } from '../../zax/raw-client';
import { PATIENCE_MS } from './topologies';

const PAIRS = 12;
const PAUSE_MS = 200;
/** The larger goes to Redis in a transaction. */
const SIZES = [100, 100, 12_000];

/** Prints a measured time. Tests assert only generous limits, since machines differ. */
export function report(what: string, ms: number) {
  process.stderr.write(`${expect.getState().currentTestName}: ${what} ${(ms / 1000).toFixed(1)} s\n`);
}

async function asUser(client, act) {
  try {
    return await act();
  } catch (error) {
    if (error.message === '401') await client.login();
    throw error;
  }
}

export class Ledger {
  acknowledged = [];
  delivered = [];
  /** The status or socket error of each upload that failed. */
  failures = [];
  #pairs = [];
  #loops = [];
  #running = true;

  static async open(urls) {
    const ledger = new Ledger();
    const login = () => eventually(() => RawClient.login(urls), PATIENCE_MS);
    for (let i = 0; i < PAIRS; i++) {
      const pair = {
        name: i,
        sender: await login(),
        recipient: await login(),
        cursor: 0,
        sent: 0,
        accepted: 0,
        longestGapMs: 0,
      };
      ledger.#pairs.push(pair);
      ledger.#repeat(() => ledger.#send(pair));
      // Mail that is deleted at once tempts a retry to store it again. Mail that lies there can be lost.
      if (i % 3 === 0) ledger.#repeat(() => ledger.#collect(pair));
    }
    onCleanup(() => ledger.#stop());
    await ledger.flowing();
    for (const pair of ledger.#pairs) pair.longestGapMs = 0;
    return ledger;
  }

  /** Resolves once every sender has had two more uploads acknowledged, so one that began after now. */
  async flowing() {
    const before = this.#pairs.map(({ accepted }) => accepted);
    await eventuallyPasses(() => {
      const stuck = this.#pairs.find(({ accepted }, i) => accepted < before[i] + 2);
      if (stuck) throw new Error(`Sender ${stuck.name} is not served: ${stuck.lastFailure ?? 'no reply'}`);
    }, PATIENCE_MS);
  }

  /** Waits for service, ends the load, fetches what is left, and compares. */
  async close() {
    await this.flowing();
    await this.#stop();
    for (const pair of this.#pairs) {
      await eventually(async () => (await this.#collect(pair)) === 0, PATIENCE_MS);
    }
    report(
      'longest wait between acknowledgements',
      Math.max(...this.#pairs.map((pair) => pair.longestGapMs)),
    );
    return {
      lost: this.acknowledged.filter((id) => !this.delivered.includes(id)),
      twice: this.delivered.filter((id, i) => this.delivered.indexOf(id) !== i),
      strangeFailures: this.failures.filter((failure) => !/^(401|503 unavailable|ECONN|EPIPE)/.test(failure)),
    };
  }

  #repeat(step) {
    const loop = async () => {
      while (this.#running) await Promise.all([step().catch(() => {}), sleep(PAUSE_MS)]);
    };
    this.#loops.push(loop());
  }

  #stop() {
    this.#running = false;
    return Promise.all(this.#loops);
  }

  async #send(pair) {
    const id = `${pair.name}/${pair.sent++}`;
    const text = id.padEnd(SIZES[pair.sent % SIZES.length]);
    try {
      await asUser(pair.sender, () => pair.sender.upload(pair.recipient, text));
    } catch (error) {
      this.failures.push((pair.lastFailure = error.code ?? error.message));
      return;
    }
    this.acknowledged.push(id);
    pair.accepted++;
    pair.longestGapMs = Math.max(pair.longestGapMs, Date.now() - (pair.acceptedAt ?? Date.now()));
    pair.acceptedAt = Date.now();
  }

  /** Reads by cursor, which passes over a message whose delete was lost, but not one stored anew. */
  #collect(pair) {
    const { recipient } = pair;
    return asUser(recipient, async () => {
      const { messages, cursor } = await recipient.call('fetch', { after: pair.cursor });
      pair.cursor = cursor;
      this.delivered.push(...messages.map(({ data }) => data.trim()));
      if (messages.length > 0) {
        await recipient.call('delete', { payload: messages.map(({ nonce }) => nonce) });
      }
      return messages.length;
    });
  }
}

export const BALANCED = { lost: [], twice: [], strangeFailures: [] };
