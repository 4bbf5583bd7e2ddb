import { EngineUnavailableError } from '../engine.js';
import type { RedisClient } from './client.js';
import { Deadline } from './deadline.js';
import { diagnose } from './diagnosis.js';
import { Headroom } from './headroom.js';
import { type InspectionOptions, StoreInspector } from './inspector.js';
import { RedisRefusedError } from './refused-error.js';

const PROBE_INTERVAL_MS = 500;
/** Bounds how often writes and deletes can ask for an early probe. */
const MIN_PROBE_GAP_MS = 10;
const DIAGNOSIS_INTERVAL_MS = 1000;

/** Probes Redis twice a second, and keeps the verdict and its cause. */
export class RedisMonitor {
  readonly headroom = new Headroom(() => this.#probeSoon());
  readonly inspector: StoreInspector;
  /** Why the last probe failed. */
  problem: string | undefined = 'not connected yet';
  /** Set while Redis is known to be unsafe or another relay's. */
  refusal: RedisRefusedError | undefined;
  /** No command may run before the first good probe. */
  approved = false;
  generation = '';
  /** Told of the generation by the next probe to start, or of nothing if that fails. */
  readonly #generationWaiters: ((generation: string | undefined) => void)[] = [];
  readonly #deadline = new Deadline();
  readonly #listeners: (() => void)[] = [];
  #connectionError = '';
  /** Even a moment without a connection may have lost messages on the bus. */
  #hasReconnected = false;
  #wrongDatabase: string[] = [];
  /** Why probes fail, as far as a closer look has shown. */
  #diagnosis: string | undefined;
  #diagnoseAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #probeRequested = false;
  #stopped = false;

  constructor(
    client: RedisClient,
    private readonly options: InspectionOptions,
    onNewPrimary: () => void,
  ) {
    this.inspector = new StoreInspector(client, options, this.headroom, onNewPrimary);
    client.on('error', (error: Error) => {
      this.#connectionError = error.message;
      if (/DB index|'select'/.test(error.message)) this.#noteWrongDatabase(error);
    });
    client.on('connect', () => (this.#wrongDatabase = []));
    client.on('ready', () => {
      this.#connectionError = '';
      this.#hasReconnected = true;
      this.#probeSoon();
    });
    this.#timer = setTimeout(() => void this.#probe(), PROBE_INTERVAL_MS);
  }

  /** What is wrong with a Redis that answers. */
  get degradations(): string[] {
    return [...this.inspector.degradations, ...this.#wrongDatabase];
  }

  onRecovered(listener: () => void): void {
    this.#listeners.push(listener);
  }

  async nextGeneration(): Promise<string> {
    const generation = await new Promise<string | undefined>((resolve) => {
      if (this.#stopped) resolve(undefined);
      else this.#generationWaiters.push(resolve);
    });
    if (generation === undefined) throw new EngineUnavailableError(this.problem ?? 'The engine has closed.');
    return generation;
  }

  stop(): void {
    for (const tell of this.#generationWaiters.splice(0)) tell(undefined);
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #noteWrongDatabase(error: Error): void {
    const { address, observer } = this.options;
    const cause = error.message.includes('DB index') ? 'Redis has no' : 'The Redis user may not SELECT';
    this.#wrongDatabase = [`${cause} database ${address.db}, so the relay uses database 0.`];
    for (const problem of this.#wrongDatabase) observer.warn(problem);
  }

  #probeSoon(): void {
    if (this.#probeRequested) return;
    this.#probeRequested = true;
    if (this.#timer) this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    this.#timer = setTimeout(
      () => void this.#probe(),
      this.#probeRequested ? MIN_PROBE_GAP_MS : PROBE_INTERVAL_MS,
    );
  }

  async #probe(): Promise<void> {
    this.#timer = undefined;
    this.#probeRequested = false;
    const waiters = this.#generationWaiters.splice(0);
    let recovered = false;
    try {
      const outcome = await this.#deadline.once(() =>
        this.inspector.inspect(this.approved).catch(keepRefusal),
      );
      if (outcome instanceof RedisRefusedError) throw outcome;
      recovered = outcome.changed || this.problem !== undefined || this.#hasReconnected;
      this.#hasReconnected = false;
      this.problem = undefined;
      this.refusal = undefined;
      this.#diagnosis = undefined;
      this.approved = true;
      this.generation = outcome.generation;
    } catch (error) {
      if (error instanceof RedisRefusedError) this.refusal = error;
      else this.#diagnoseIfDue();
      const failure = this.#connectionError
        ? `Redis is unavailable: ${this.#connectionError}`
        : (error as Error).message;
      this.#setProblem(error instanceof RedisRefusedError ? error.message : (this.#diagnosis ?? failure));
    }
    for (const tell of waiters) tell(this.problem === undefined ? this.generation : undefined);
    this.#schedule();
    if (recovered && !this.#stopped) for (const listener of this.#listeners) listener();
  }

  #setProblem(problem: string): void {
    if (problem !== this.problem && !this.#stopped) this.options.observer.warn(problem);
    this.problem = problem;
  }

  #diagnoseIfDue(): void {
    if (performance.now() < this.#diagnoseAt || this.#stopped) return;
    this.#diagnoseAt = Infinity;
    void diagnose(this.options.address).then((cause) => {
      this.#diagnoseAt = performance.now() + DIAGNOSIS_INTERVAL_MS;
      if (this.problem === undefined || this.refusal) return;
      this.#diagnosis = cause && `Redis is unavailable: ${cause}`;
      if (this.#diagnosis) this.#setProblem(this.#diagnosis);
    });
  }
}

/** A refusal is an answer, which the deadline must not turn into an outage. */
function keepRefusal(error: unknown): RedisRefusedError {
  if (error instanceof RedisRefusedError) return error;
  throw error;
}
