// Runs a build's command, or a program on its libraries, to a successful end.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectUsing, startProgram } from '../../support/guide';
import type { Child } from '../../support/process';
import { waystation } from '../../support/relay';
import type { Build } from '../releases';

/** Each start keeps a core busy while it loads. */
const PROCESSES_AT_ONCE = 4;
/** Ends a process that hangs while its test can still show what it printed. */
const RUN_LIMIT_MS = 55_000;

/** Gives the standard output, or throws with all the output. */
export async function outputOf(child: Child, description: string) {
  const limit = setTimeout(() => child.signal('SIGKILL'), RUN_LIMIT_MS);
  const code = await child.exited;
  clearTimeout(limit);
  if (code !== 0) throw new Error(`${description} ended with ${code}:\n${child.output}`);
  return child.stdout;
}

export function runCommand({ bin, name }: Build, args: string[]) {
  return outputOf(waystation(args, { bin }), `"waystation ${args.join(' ')}" of ${name}`);
}

/** `file` is in programs/. */
export function runProgram(build: Build, file: string, args: string[]) {
  const code = readFileSync(join(__dirname, 'programs', file), 'utf8');
  return outputOf(startProgram(projectUsing(build.root), code, args), `${file} on ${build.name}`);
}

/** As `Promise.all` over `items`, for work that starts a process. */
export async function mapInBatches(items, work) {
  const results = [];
  for (let start = 0; start < items.length; start += PROCESSES_AT_ONCE) {
    const batch = items.slice(start, start + PROCESSES_AT_ONCE);
    results.push(...(await Promise.all(batch.map((item) => work(item)))));
  }
  return results;
}
