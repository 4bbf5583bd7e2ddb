import { closeSync, openSync, writeFileSync } from 'node:fs';
import { UsageError, messageOf, printable } from '@waystation/settings';
import { measure } from './measure.js';
import { type BenchFlags, planOf } from './plan.js';
import { htmlReport } from './results/report/html.js';
import { columns, textReport } from './results/report/text.js';
import { failuresOf } from './results/thresholds.js';
import { SCENARIOS } from './scenarios/scenarios.js';
import { Processes } from './servers/processes.js';

const CLEAR_LINE = '\r\x1b[K';

export async function bench(
  name: string | undefined,
  relayFlags: string[],
  flags: BenchFlags,
): Promise<void> {
  if (name === undefined) {
    return console.log(columns([...SCENARIOS].map(([key, { summary }]) => [key, summary])));
  }
  const plan = planOf(name, relayFlags, flags);
  if (flags.html !== undefined) expectWritable(flags.html);
  const processes = new Processes();
  const result = await measure(plan, processes, showProgress).finally(() => {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
    return processes.stop();
  });
  const failures = failuresOf(result, flags);
  console.log(flags.json ? JSON.stringify({ ...result, failures }) : textReport(result, failures));
  if (flags.html !== undefined) writeFileSync(flags.html, htmlReport(result, failures));
  if (failures.length > 0) process.exitCode = 1;
}

/** Better to learn this before a long run than after it. An earlier report stays until the new one is ready. */
function expectWritable(path: string): void {
  try {
    closeSync(openSync(path, 'a'));
  } catch (error) {
    throw new UsageError(`--html cannot be written: ${messageOf(error)}`);
  }
}

function showProgress(text: string): void {
  process.stderr.write(process.stderr.isTTY ? CLEAR_LINE + printable(text) : `${printable(text)}\n`);
}
