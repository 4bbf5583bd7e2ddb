import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** Confines processes, with all their threads, to one core. False where that cannot be done: it takes Linux's taskset. */
export function pinToOneCore(pids: readonly number[]): boolean {
  try {
    const core = /^Cpus_allowed_list:.*?(\d+)$/m.exec(readFileSync('/proc/self/status', 'latin1'))?.[1];
    if (core === undefined) return false;
    for (const pid of pids) {
      execFileSync('taskset', ['-a', '-p', '-c', core, String(pid)], { stdio: 'ignore' });
    }
    return true;
  } catch {
    return false;
  }
}
