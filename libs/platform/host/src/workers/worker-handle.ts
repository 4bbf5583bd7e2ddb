import cluster from 'node:cluster';
import type { RateCharges } from '@waystation/net';
import type { MetricsSnapshot, Readiness } from '@waystation/observe';
import { OperatorError } from '@waystation/settings';
import type { FromWorker, Listeners, ToWorker, WorkerStart } from './messages.js';

/** A scrape goes on with a worker's last metrics after this long. */
const SCRAPE_LIMIT_MS = 1000;

/** One worker process, as the first process sees it. */
export class WorkerHandle {
  /** Rejects if it ends first. */
  readonly started: Promise<Listeners>;
  /** Gives the signal or the exit code. */
  readonly ended: Promise<string>;
  readiness: Readiness = { status: 'starting', problems: [] };
  busyShare = 0;
  /** The checks since its last message. They are counted, and not timed, since this process may have been the one that stalled. */
  silentChecks = 0;
  snapshot: MetricsSnapshot = [];
  readonly #worker = cluster.fork();
  #isLoaded = false;
  #scrape: { readonly answered: Promise<void>; done(): void } | undefined;

  constructor(start: WorkerStart, onCharges: (charges: RateCharges) => void) {
    const worker = this.#worker;
    this.ended = new Promise((resolve) => {
      worker.once('exit', (code: number | null, signal: string | null) => resolve(signal ?? `code ${code}`));
      // After any other error, such as a message to a process that has just died, `exit` follows.
      worker.on('error', (error) => worker.process.pid === undefined && resolve(error.message));
    });
    this.started = new Promise((resolve, reject) => {
      void this.ended.then((how) => reject(new OperatorError(`A worker ended at its start (${how}).`)));
      worker.on('message', (message: FromWorker) => {
        this.silentChecks = 0;
        switch (message.type) {
          case 'loaded':
            this.#isLoaded = true;
            return this.send(start);
          case 'started':
            return resolve(message);
          case 'failed':
            return reject(new OperatorError(message.reason));
          case 'heartbeat':
            ({ readiness: this.readiness, busyShare: this.busyShare } = message);
            return;
          case 'metrics':
            this.snapshot = message.snapshot;
            return this.#scrape?.done();
          case 'charges':
            return onCharges(message.charges);
        }
      });
    });
  }

  send(message: ToWorker): void {
    if (this.#isLoaded && this.#worker.isConnected()) this.#worker.send(message);
  }

  /** Brings `snapshot` up to date, if the worker answers in time. */
  scrape(): Promise<void> {
    if (this.readiness.status === 'starting') return Promise.resolve();
    if (this.#scrape) return this.#scrape.answered;
    let done = (): void => undefined;
    const answered = new Promise<void>((resolve) => {
      const limit = setTimeout(() => done(), SCRAPE_LIMIT_MS);
      done = () => {
        clearTimeout(limit);
        this.#scrape = undefined;
        resolve();
      };
    });
    this.#scrape = { answered, done };
    this.send({ type: 'scrape' });
    return answered;
  }

  /** One that is still starting has served nobody. */
  stop(delayMs: number): Promise<unknown> {
    if (this.readiness.status === 'starting') this.kill();
    else this.send({ type: 'stop', delayMs });
    return this.ended;
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL');
  }
}
