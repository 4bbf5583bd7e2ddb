// The far side of `Worker`: a process that generates load, or serves a floor.
import { messageOf } from '@waystation/settings';
import type { Audit, LoadSetup, Workload } from '../scenarios/scenario.js';
import { SCENARIOS } from '../scenarios/scenarios.js';
import { FLOORS, type FloorName } from './floors.js';
import { type Pace, drive } from './pace.js';

const REPORT_MS = 200;

export interface Outcomes {
  readonly latenciesMs: number[];
  readonly errors: string[];
}

export interface WorkerEffort {
  readonly unsent: number;
  /** The part of the time, from 0 to 1, for which the worker was not waiting. */
  readonly busy: number;
}

export type WorkerMessage = { outcomes: Outcomes } | { result: unknown } | { error: string };

function tell(message: WorkerMessage): void {
  if (process.connected) process.send?.(message);
}

export class WorkerCalls {
  readonly #workloads = new Map<string, { workload: Workload; lanes: number }>();

  serve(floor: FloorName): Promise<string> {
    return FLOORS[floor].serve();
  }

  /** `name` is a scenario's or a floor's. */
  async prepare(name: string, setup: LoadSetup): Promise<void> {
    const source = SCENARIOS.get(name) ?? FLOORS[name as FloorName];
    this.#workloads.set(name, { workload: await source.prepare(setup), lanes: setup.inFlight });
  }

  async run(name: string, pace: Pace): Promise<WorkerEffort> {
    const prepared = this.#workloads.get(name);
    if (!prepared) throw new Error(`${name} is not prepared`);
    const latenciesMs: number[] = [];
    const errors: string[] = [];
    const report = (): void =>
      tell({ outcomes: { latenciesMs: latenciesMs.splice(0), errors: errors.splice(0) } });
    const timer = setInterval(report, REPORT_MS);
    const before = performance.eventLoopUtilization();
    const unsent = await drive(prepared.workload, prepared.lanes, pace, {
      done: (ms) => latenciesMs.push(ms),
      failed: (reason) => errors.push(reason),
    });
    clearInterval(timer);
    report();
    return { unsent, busy: performance.eventLoopUtilization(before).utilization };
  }

  async audit(name: string): Promise<Audit> {
    return (await this.#workloads.get(name)?.workload.audit?.()) ?? { lost: 0 };
  }
}

export function work(): void {
  const calls = new WorkerCalls();
  process.on('disconnect', () => process.exit());
  process.on('message', ([method, ...args]: [keyof WorkerCalls, ...unknown[]]) => {
    (calls[method] as (...args: unknown[]) => Promise<unknown>).apply(calls, args).then(
      (result) => tell({ result }),
      (error: unknown) => tell({ error: messageOf(error) }),
    );
  });
}
