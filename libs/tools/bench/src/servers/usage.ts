// What the system says that a process has used.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

/** Linux reports CPU time in hundredths of a second on every architecture that Node.js runs on. */
const TICK_MICROS = 10_000;

export interface Usage {
  readonly cpuMicros: number;
  readonly rssBytes: number;
}

/** A process and, on Linux, its children, such as a relay's workers. */
export function withChildren(pid: number): number[] {
  const list = `/proc/${pid}/task/${pid}/children`;
  const children = existsSync(list) ? (readFileSync(list, 'latin1').match(/\d+/g) ?? []) : [];
  return [pid, ...children.map(Number)];
}

/** Of all its threads, in user and kernel mode. */
export function usageOf(pid: number): Usage {
  return process.platform === 'linux' ? usageFromProc(String(pid)) : usageFromPs(String(pid));
}

function usageFromProc(pid: string): Usage {
  const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 14);
  const kib = /^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0;
  return { cpuMicros: (Number(user) + Number(system)) * TICK_MICROS, rssBytes: Number(kib) * 1024 };
}

function usageFromPs(pid: string): Usage {
  const row = execFileSync('ps', ['-o', 'time=', '-o', 'rss=', '-p', pid], { encoding: 'latin1' });
  const [time = '', kib] = row.trim().split(/\s+/);
  const seconds = time.split(':').reduce((sum, part) => sum * 60 + Number(part), 0);
  return { cpuMicros: seconds * 1e6, rssBytes: Number(kib) * 1024 };
}
