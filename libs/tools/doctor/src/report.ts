import { printable } from '@waystation/settings';
import type { CheckResult } from './check.js';

const NAME_WIDTH = 16;
const TIME_WIDTH = 9;

/** Everything from the relay, its errors too, is shown as text. */
export function row({ check, target, ok, seconds, error = '', mend = '' }: CheckResult): string {
  const time = `${Math.round(seconds * 1000)} ms`.padStart(TIME_WIDTH);
  const line = `${ok ? 'ok  ' : 'FAIL'}  ${check.padEnd(NAME_WIDTH)}${time}  ${printable(target)}`;
  return ok ? line : `${line}\n      ${printable(error)}\n      To mend: ${printable(mend)}`;
}

export function summary(results: CheckResult[]): string {
  const failed = results.filter(({ ok }) => !ok).length;
  return failed === 0
    ? `All ${results.length} checks passed.`
    : `${failed} of ${results.length} checks failed.`;
}

/** A check with several targets is up only if all are, and takes as long as the slowest. */
export function prometheusText(results: CheckResult[]): string {
  const names = [...new Set(results.map(({ check }) => check))];
  const gauge = (name: string, help: string, value: (ofCheck: CheckResult[]) => number): string[] => [
    `# HELP waystation_doctor_${name} ${help}`,
    `# TYPE waystation_doctor_${name} gauge`,
    ...names.map(
      (check) =>
        `waystation_doctor_${name}{check="${check}"} ${value(results.filter((result) => result.check === check))}`,
    ),
  ];
  const up = gauge('up', 'Whether the check passed in the last round.', (all) =>
    Number(all.every(({ ok }) => ok)),
  );
  const seconds = gauge('seconds', 'How long the check took.', (all) =>
    Math.max(...all.map((result) => result.seconds)),
  );
  return [...up, ...seconds, ''].join('\n');
}
