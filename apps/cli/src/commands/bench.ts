import type { BenchFlags } from '@waystation/bench';
import { type Kind, count, duration, integer, kind, listOf, size } from '@waystation/settings';
import type { Command } from 'commander';
import { argumentOf } from '../arguments.js';

const amount = kind('N', 'a number such as 5 or 0.5', (text) =>
  /^\d{1,12}(\.\d+)?$/.test(text) ? Number(text) : undefined,
);
const httpUrl = kind('URL', 'an http:// or https:// URL without a password', (text) =>
  /^https?:\/\/[^@]+$/.test(text) && URL.canParse(text) ? text : undefined,
);
const upTo = (max: number): ((text: string) => number) => argumentOf(integer(1, max));
const orNone: Kind<number> = integer(0, 1e9);

export function addBenchCommand(program: Command): void {
  program
    .command('bench')
    .description('Load-test a relay: one that it starts on loopback, or one that you name')
    .argument('[SCENARIO]', 'Leave it out to list them.')
    .argument('[RELAY_FLAGS...]', 'After --, flags of `up` for the relay that it starts.')
    .optionsGroup('Relay:')
    .option(
      '--relay <URLS>',
      'Load this relay, which must be yours, and start none.',
      argumentOf(listOf(httpUrl)),
    )
    .option('--redis', 'Start redis-server from PATH, in place of the embedded engine.')
    .option('--replicas <N>', 'Of each role. Implies --redis.', upTo(64))
    .option('--separate-roles', 'A process for each role. Implies --redis.')
    .option('--profile <DIR>', 'Save a CPU profile of each relay process there.')
    .option(
      '--beside <FILE>',
      'Also load the telehash router or room that this JSON names, which must be yours.',
    )
    .option('--beside-pid <N>', 'Its process id, to read its CPU time.', upTo(2 ** 31))
    .optionsGroup('Load:')
    .option(
      '--duration <TIME>',
      'Of the load whose rate and latency are measured. Default: 10s',
      argumentOf(duration),
    )
    .option('--rounds <N>', 'Of measuring the cost beside a floor, after that load. Default: 5', upTo(100))
    .option('--no-floor', 'Measure no floor, and take the CPU time from the load itself.')
    .option('--warm-up <N>', 'Unmeasured operations, for at most 30s. Default: 10000', argumentOf(orNone))
    .option('--in-flight <N>', 'The most operations at once. Default: 32', upTo(50_000))
    .option('--rate <N>', 'Operations a second, in an open loop. Default: a closed loop', argumentOf(count))
    .option('--workers <N>', 'Processes that share the load. Default: 1', upTo(256))
    .option('--clients <N>', 'For scenarios with a crowd.', upTo(10_000_000))
    .option('--size <SIZE>', 'Of a payload. Default: 1KiB', argumentOf(size))
    .option('--preload <N>', 'Messages to store first.', argumentOf(orNone))
    .option('--per-mailbox <N>', 'Messages to a mailbox. Default: 100', argumentOf(count))
    .optionsGroup('Results:')
    .option('--json', 'Print JSON in place of the table.')
    .option('--html <FILE>', 'Also write a report with charts.')
    .option('--min-rate <N>', 'Fail below this many operations a second.', argumentOf(amount))
    .option('--max-p99 <TIME>', 'Fail above this latency.', argumentOf(duration))
    .option('--max-errors <PERCENT>', 'Fail above this share of errors. Default: 0', (text) =>
      argumentOf(amount)(text.replace(/%$/, '')),
    )
    .option('--max-ratio <N>', 'Fail above this many floors of CPU for an operation.', argumentOf(amount))
    .action(async (name: string | undefined, relayFlags: string[], flags: BenchFlags) =>
      (await import('@waystation/bench')).bench(name, relayFlags, flags),
    );
  program
    .command('bench-worker', { hidden: true })
    .action(async () => (await import('@waystation/bench/worker')).work());
}
