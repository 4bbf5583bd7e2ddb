import { OperatorError } from '@waystation/settings';
import type { Pace } from './pace.js';
import type { Processes, Worker } from './processes.js';
import type { Audit, Stage } from './scenario.js';
import { within } from './within.js';
import type { Effort, Outcomes } from './worker.js';

/** A relay can keep one operation going for ever, with a trickle of bytes or with mail that never ends. */
const OVERRUN_LIMIT_MS = 60_000;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** The worker processes as one: it shares work out and adds results up. */
export class Generator {
  readonly #workers: Worker[];

  constructor(processes: Processes, workers: number) {
    this.#workers = Array.from({ length: workers }, () => processes.worker());
  }

  async prepare(name: string, stage: Stage): Promise<void> {
    await Promise.all(
      this.#workers.map((worker, i) =>
        worker.call('prepare', name, {
          ...stage,
          inFlight: this.#share(stage.inFlight, i),
          clients: this.#share(stage.clients, i),
          preload: this.#share(stage.preload, i),
        }),
      ),
    );
  }

  async run(name: string, pace: Pace, onOutcomes?: (outcomes: Outcomes) => void): Promise<Effort> {
    const rate = pace.rate && pace.rate / this.#workers.length;
    const running = Promise.all(
      this.#workers.map((worker, i) => {
        worker.onOutcomes = onOutcomes;
        const [operations, phase] = [this.#share(pace.operations, i), i / this.#workers.length];
        return worker.call('run', name, { ms: pace.ms, operations, rate, phase });
      }),
    );
    const efforts = await within(pace.ms + OVERRUN_LIMIT_MS, running);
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
