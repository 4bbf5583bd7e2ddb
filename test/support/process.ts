import { spawn } from 'node:child_process';
import { onCleanup } from './cleanup';

/** A child process whose output is kept, and which is killed at clean-up. */
export class Child {
  stdout = '';
  stderr = '';
  /** The exit code, or the signal's name. */
  readonly exited: Promise<number | string>;
  readonly process;
  running = true;

  constructor(command: string, args: string[], options = {}, stopLater = onCleanup) {
    this.process = spawn(command, args, options);
    this.process.stdout?.on('data', (data) => (this.stdout += data));
    this.process.stderr?.on('data', (data) => (this.stderr += data));
    this.exited = new Promise((resolve) => {
      this.process.on('error', (error) => resolve(error.message));
      this.process.on('close', (code, signal) => resolve(code ?? signal));
    }).finally(() => (this.running = false));
    stopLater(() => this.stop('SIGKILL'));
  }

  get output() {
    return this.stdout + this.stderr;
  }

  signal(name: string) {
    if (this.running) this.process.kill(name);
  }

  stop(signal = 'SIGTERM') {
    this.signal(signal);
    return this.exited;
  }

  /** Gives the first match in the output, or throws with the output if the process ends without one. */
  async waitFor(pattern: RegExp) {
    for (;;) {
      const ended = !this.running;
      const match = pattern.exec(this.output);
      if (match) return match;
      if (ended) throw new Error(`Exited (${await this.exited}) before printing ${pattern}:\n${this.output}`);
      await new Promise((resolve) => setTimeout(resolve, 10));
    }
  }
}
