import { createInterface } from 'node:readline';
import type { AdminClient } from '@waystation/access/admin-client';
import type { PurgeReport } from '@waystation/host/purge-report';
import { OperatorError, UsageError, sizeText } from '@waystation/settings';
import type { Command } from 'commander';
import { note, printJson, printText } from '../../terminal.js';
import { adminClientOf, adminCommand } from './admin-command.js';

const PROGRESS_INTERVAL_MS = 1000;

interface PurgeFlags {
  readonly from?: string[];
  readonly to?: string[];
  readonly unknownRecipients?: true;
  readonly yes?: true;
  readonly json?: true;
}

/** Keeps every use of a flag, so that a second one is refused and not quietly taken in place of the first. */
const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function addPurgeCommand(program: Command): void {
  const command = adminCommand(program, 'purge')
    .description('Free mail, files and boxes on a running relay')
    .option('--from <CLIENT>', 'All that this hashname, hpk or public key has sent.', collect)
    .option('--to <CLIENT>', 'All that waits for it.', collect)
    .option('--unknown-recipients', 'All that waits for anyone not seen in 30 days.')
    .option('--yes', 'Do not ask first.');
  command.action((flags: PurgeFlags) => run(adminClientOf(command), flags));
}

async function run(admin: AdminClient, flags: PurgeFlags): Promise<void> {
  const target = targetOf(flags);
  if (!flags.yes) {
    const found = await follow(admin, { ...target, count: true }, true);
    if (found.bytes === 0) return printResult(found, flags);
    if (!(await confirm(`This would delete ${describe(found)}, for good. Go on? [y/N] `))) {
      throw new OperatorError('Nothing was deleted. Answer y, or give --yes.');
    }
  }
  await printResult(await follow(admin, target, flags.yes ?? false), flags);
}

function targetOf({ from = [], to = [], unknownRecipients }: PurgeFlags): object {
  const [target, ...more] = [
    ...from.map((client) => ({ from: client })),
    ...to.map((client) => ({ to: client })),
    ...(unknownRecipients ? [{ unknownRecipients }] : []),
  ];
  if (target && more.length === 0) return target;
  throw new UsageError('Give exactly one of --from CLIENT, --to CLIENT and --unknown-recipients.');
}

/** Shows the progress of one pass, and gives its last report. */
async function follow(admin: AdminClient, request: object, showsWarnings: boolean): Promise<PurgeReport> {
  const verb = 'count' in request ? 'found' : 'freed';
  let shownAt: number | undefined;
  for await (const report of admin.stream<PurgeReport>('/purge', request)) {
    if (shownAt === undefined && showsWarnings) {
      for (const warning of report.warnings) note(`Warning: ${warning}`);
    }
    shownAt ??= performance.now();
    if (report.error) {
      throw new OperatorError(
        `${report.error} So far it ${verb} ${describe(report)}. Run the command again.`,
      );
    }
    if (report.done) return report;
    if (performance.now() - shownAt < PROGRESS_INTERVAL_MS) continue;
    shownAt = performance.now();
    note(`Looked at ${counted(report.scanned, 'mailbox', 'mailboxes')}, and ${verb} ${describe(report)}.`);
  }
  throw new OperatorError('The relay stopped part way. Run the command again.');
}

/** Input that ends without an answer is a no. */
async function confirm(question: string): Promise<boolean> {
  process.stderr.write(question);
  const lines = createInterface({ input: process.stdin });
  const { value: answer = '' } = (await lines[Symbol.asyncIterator]().next()) as { value?: string };
  lines.close();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  return /^\s*y(es)?\s*$/i.test(answer);
}

async function printResult(report: PurgeReport, { json, unknownRecipients }: PurgeFlags): Promise<void> {
  const { messages, files, bytes, unrecognised } = report;
  if (unknownRecipients && unrecognised > 0) {
    note(
      `Left ${counted(unrecognised, 'box', 'boxes')} stored by version 0.1.0, which did not record recipients. --from and --to find those.`,
    );
  }
  if (json) await printJson({ messages, files, bytes });
  else await printText(bytes === 0 ? 'Found nothing to purge.' : `Freed ${describe(report)}.`);
}

function describe({ messages, files, bytes }: PurgeReport): string {
  return `${counted(messages, 'message')} and ${counted(files, 'file')} (${sizeText(bytes)})`;
}

function counted(count: number, one: string, many = `${one}s`): string {
  return `${count} ${count === 1 ? one : many}`;
}
