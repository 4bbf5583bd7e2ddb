import { type ChildProcess, fork, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { OperatorError, codeOf } from '@waystation/settings';
import type { Outcomes, WorkerCalls, WorkerMessage } from '../load/worker.js';
import { sum } from '../results/statistics.js';
import { type Usage, usageOf, withChildren } from './usage.js';

export const BIN = process.argv[1] ?? '';
const START_LIMIT_MS = 60_000;
const STOP_LIMIT_MS = 10_000;
const KEPT_OUTPUT_CHARS = 4000;

const isRunning = (child: ChildProcess): boolean =>
  child.pid !== undefined && child.exitCode === null && child.signalCode === null;

/** Everything that a run starts. None of it outlives the run. */
export class Processes {
  #folder: string | undefined;
  readonly #children: ChildProcess[] = [];

  constructor() {
    process.on('exit', () => {
      for (const child of this.#children) child.kill('SIGKILL');
      if (this.#folder) rmSync(this.#folder, { recursive: true, force: true, maxRetries: 3 });
    });
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
      process.on(signal, () => process.exit(128 + constants.signals[signal]));
    }
  }

  /** Made on first use, so that a run against a named relay needs no disk. */
  get folder(): string {
    return (this.#folder ??= mkdtempSync(join(tmpdir(), 'waystation-bench-')));
  }

  get pids(): number[] {
    return this.#children.filter(isRunning).flatMap(({ pid }) => withChildren(Number(pid)));
  }

  /** Waits until the server prints `ready`, and gives that pattern's first group. */
  async server(
    name: string,
    command: string,
    args: string[],
    ready: RegExp,
  ): Promise<[ServerProcess, string]> {
    // The operator's own settings could point this relay at a Redis that is in use.
    const env = Object.fromEntries(Object.entries(process.env).filter(([key]) => !/^WAYSTATION_/.test(key)));
    const child = spawn(command, args, { env });
    this.#children.push(child);
    let output = '';
    const found = await new Promise<string>((resolve, reject) => {
      const fail = (why: string): void => reject(new OperatorError(`${name} did not start: ${why.trim()}`));
      setTimeout(() => fail(`no answer in time. ${output}`), START_LIMIT_MS).unref();
      child.on('error', (error) => fail(codeOf(error) === 'ENOENT' ? 'it is not on PATH.' : error.message));
      child.on('close', () => fail(output));
      for (const stream of [child.stdout, child.stderr]) {
        stream.setEncoding('utf8').on('data', (text: string) => {
          const match = ready.exec(output + text);
          if (match) resolve(match[1] ?? '');
          output = (output + text).slice(-KEPT_OUTPUT_CHARS);
        });
      }
    });
    return [new ServerProcess(name, child), found];
  }

  worker(): WorkerProcess {
    const child = fork(BIN, ['bench-worker'], { serialization: 'advanced', execArgv: [] });
    this.#children.push(child);
    return new WorkerProcess(child);
  }

  /** Latest first, so that a relay stops before its Redis does. */
  async stop(): Promise<void> {
    for (const child of [...this.#children].reverse()) {
      if (!isRunning(child)) continue;
      const timer = setTimeout(() => child.kill('SIGKILL'), STOP_LIMIT_MS);
      await new Promise((resolve) => child.once('exit', resolve).kill('SIGINT'));
      clearTimeout(timer);
    }
  }
}

export class ServerProcess {
  constructor(
    readonly name: string,
    private readonly child: ChildProcess,
  ) {}

  usage(): Usage {
    const { pid, exitCode, signalCode } = this.child;
    if (!isRunning(this.child)) {
      throw new OperatorError(`${this.name} ended during the run (${String(signalCode ?? exitCode)}).`);
    }
    const usages = withChildren(Number(pid)).map(usageOf);
    const total = (field: keyof Usage): number => sum(usages.map((usage) => usage[field]));
    return { cpuMicros: total('cpuMicros'), rssBytes: total('rssBytes') };
  }
}

/** Takes one call at a time. */
export class WorkerProcess {
  onOutcomes: ((outcomes: Outcomes) => void) | undefined;
  #pending: { resolve: (result: unknown) => void; reject: (error: Error) => void } | undefined;

  constructor(readonly child: ChildProcess) {
    const fail = (why: string): void => this.#pending?.reject(new OperatorError(why));
    child.on('exit', () => fail('a worker ended early'));
    child.on('error', (error) => fail(`a worker failed: ${error.message}`));
    child.on('message', (message: WorkerMessage) => {
      if ('outcomes' in message) this.onOutcomes?.(message.outcomes);
      else if ('error' in message) fail(message.error);
      else this.#pending?.resolve(message.result);
    });
  }

  call<Method extends keyof WorkerCalls>(
    method: Method,
    ...args: Parameters<WorkerCalls[Method]>
  ): ReturnType<WorkerCalls[Method]> {
    this.child.send([method, ...args]);
    const result = new Promise((resolve, reject) => (this.#pending = { resolve, reject }));
    return result as ReturnType<WorkerCalls[Method]>;
  }
}
