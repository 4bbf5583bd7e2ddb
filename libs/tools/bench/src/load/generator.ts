import { OperatorError } from '@waystation/settings';
import pTimeout from 'p-timeout';
import { sum } from '../results/statistics.js';
import type { Audit, LoadSetup } from '../scenarios/scenario.js';
import type { Processes, WorkerProcess } from '../servers/processes.js';
import type { Pace } from './pace.js';
import type { Outcomes, WorkerEffort } from './worker.js';

/** How long operations may outlast the load. A relay can keep one operation going for ever, with a trickle of bytes or with mail that never ends. */
const OVERRUN_LIMIT_MS = 60_000;

/** The worker processes as one: it shares work out and adds results up. */
export class LoadGenerator {
  readonly #workers: WorkerProcess[];

  constructor(processes: Processes, workers: number) {
    this.#workers = Array.from({ length: workers }, () => processes.worker());
  }

  async prepare(name: string, setup: LoadSetup): Promise<void> {
    await Promise.all(
      this.#workers.map((worker, i) =>
        worker.call('prepare', name, {
          ...setup,
          inFlight: this.#share(setup.inFlight, i),
          clients: this.#share(setup.clients, i),
          preload: this.#share(setup.preload, i),
        }),
      ),
    );
  }

  async run(name: string, pace: Pace, onOutcomes?: (outcomes: Outcomes) => void): Promise<WorkerEffort> {
    const rate = pace.rate && pace.rate / this.#workers.length;
    const running = Promise.all(
      this.#workers.map((worker, i) => {
        worker.onOutcomes = onOutcomes;
        const operations = this.#share(pace.operations, i);
        const phase = i / this.#workers.length;
        return worker.call('run', name, { ms: pace.ms, operations, rate, phase });
      }),
    );
    const efforts = await pTimeout(running, { milliseconds: pace.ms + OVERRUN_LIMIT_MS, message: false });
    if (!efforts) {
      throw new OperatorError(
        `An operation was still going ${OVERRUN_LIMIT_MS / 1000} s after the load ended.`,
      );
    }
    return {
      unsent: sum(efforts.map(({ unsent }) => unsent)),
      busy: Math.max(...efforts.map(({ busy }) => busy)),
    };
  }

  async audit(name: string): Promise<Required<Audit>> {
    const audits = await Promise.all(this.#workers.map((worker) => worker.call('audit', name)));
    const total = (field: keyof Audit): number => sum(audits.map((audit) => audit[field] ?? 0));
    return { lost: total('lost'), stored: total('stored'), held: total('held') };
  }

  #share(total: number, index: number): number {
    return Math.ceil((total - index) / this.#workers.length);
  }
}
