import { printable } from '@waystation/service/command-line';
import { measure } from './measure.js';
import { type BenchFlags, planOf } from './plan.js';
import { Processes } from './processes.js';
import { columns, textReport } from './report/text.js';
import { SCENARIOS } from './scenarios.js';
import { failuresOf } from './thresholds.js';

const CLEAR_LINE = '\r\x1b[K';

export async function bench(
  name: string | undefined,
  relayFlags: string[],
  flags: BenchFlags,
): Promise<void> {
  if (name === undefined)
    return console.log(columns([...SCENARIOS].map(([key, { summary }]) => [key, summary])));
  const plan = planOf(name, relayFlags, flags);
  const processes = new Processes();
  const result = await measure(plan, processes, showProgress).finally(() => {
    if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
    return processes.stop();
  });
  const failures = failuresOf(result, flags);
  console.log(flags.json ? JSON.stringify({ ...result, failures }) : textReport(result, failures));
  if (failures.length > 0) process.exitCode = 1;
}

function showProgress(text: string): void {
  process.stderr.write(process.stderr.isTTY ? CLEAR_LINE + printable(text) : `${printable(text)}\n`);
}
