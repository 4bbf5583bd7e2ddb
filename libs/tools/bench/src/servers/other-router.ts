// Another telehash router that takes the same load in turn with ours, so that both meet the same machine.
import { pathToFileURL } from 'node:url';
import { OperatorError } from '@waystation/settings';
import { LoadGenerator } from '../load/generator.js';
import type { OtherRouter, Plan } from '../plan.js';
import type { Processes } from './processes.js';
import { usageOf } from './usage.js';

export class OtherRouterLoad {
  /** For one operation, by round. */
  readonly cpuMicros: (number | null)[] = [];
  errors = 0;
  readonly #generator: LoadGenerator;

  constructor(
    private readonly router: OtherRouter,
    private readonly plan: Plan,
    processes: Processes,
  ) {
    this.#generator = new LoadGenerator(processes, plan.workers);
    this.#usedMicros();
  }

  async prepare(warmUpLimitMs: number): Promise<void> {
    const { name, shape, warmUp, rate } = this.plan;
    await this.#generator.prepare(name, { ...shape, urls: [pathToFileURL(this.router.file).href] });
    await this.#generator.run(name, { ms: warmUpLimitMs, operations: warmUp, rate });
  }

  async runRound(ms: number): Promise<void> {
    const { name, rate } = this.plan;
    const before = this.#usedMicros();
    let operations = 0;
    await this.#generator.run(name, { ms, operations: Infinity, rate }, (outcomes) => {
      operations += outcomes.latenciesMs.length;
      this.errors += outcomes.errors.length;
    });
    this.cpuMicros.push(operations > 0 ? (this.#usedMicros() - before) / operations : null);
  }

  #usedMicros(): number {
    try {
      return usageOf(this.router.pid).cpuMicros;
    } catch {
      throw new OperatorError(`No process has the id ${this.router.pid}. Check --beside-pid.`);
    }
  }
}
