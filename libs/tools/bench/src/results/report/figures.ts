// The words and numbers that the table and the page share.
import type { BenchResult } from '../result.js';

export const MIB = 2 ** 20;

export function figure(value: number | null, unit = ''): string {
  if (value === null) return 'unknown';
  const digits = Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
  return `${value.toLocaleString('en-US', digits)} ${unit}`.trim();
}

export function conditionsOf({ load, seconds, relay, machine }: BenchResult): string[] {
  const loop = load.rate ? `Open loop at ${figure(load.rate)} a second` : 'Closed loop';
  const workers = `${load.workers} worker${load.workers > 1 ? 's' : ''}`;
  return [
    `${loop}, ${load.inFlight} in flight, ${workers}, ${figure(seconds, 's')}`,
    `Relay: ${relay}`,
    `Machine: ${machine}`,
  ];
}

export function figuresOf(result: BenchResult): string[][] {
  const { floor, cpuMicros, redisBytesPerMessage, rssBytesPerIdleClient, stored, idleClients } = result;
  const { beside } = result;
  const errors = Object.entries(result.errors).map(([reason, count]) => `${figure(count)} ${reason}`);
  const rows = {
    Verified: figure(result.operations),
    Rate: figure(result.rate, 'a second'),
    p50: figure(result.p50Ms, 'ms'),
    p99: figure(result.p99Ms, 'ms'),
    Errors: errors.join(', ') || '0',
    Lost: figure(result.lost),
    'Never sent': result.unsent && figure(result.unsent),
    'CPU per operation': cpuMicros && figure(cpuMicros, 'µs'),
    Floor:
      floor &&
      `${floor.name} = ${figure(floor.micros, 'µs')}${floor.pinned ? '' : ', not pinned to one core'}`,
    Cost: floor && figure(floor.ratio, floor.name),
    'Router beside it':
      beside &&
      `${figure(beside.cpuMicros, 'µs')}, ${figure(beside.ratio, floor?.name)}, ${figure(beside.errors, 'errors')}`,
    'Redis per message': redisBytesPerMessage && `${figure(redisBytesPerMessage, 'B')} at ${figure(stored)}`,
    'RSS per idle client':
      rssBytesPerIdleClient && `${figure(rssBytesPerIdleClient / 1024, 'KiB')} at ${figure(idleClients)}`,
    'Generator busy': `${Math.round(result.generator.busy * 100)}%`,
  };
  return Object.entries(rows).flatMap(([label, value]) => (value ? [[label, value]] : []));
}

/** The first row is the heading. Empty if the run started no server. */
export function serverTable({ servers }: BenchResult): string[][] {
  if (servers.length === 0) return [];
  const hasGrowth = servers.some(({ rssGrowthBytes }) => rssGrowthBytes !== null);
  return [
    ['Server', 'CPU per operation', 'Cores', 'RSS', ...(hasGrowth ? ['RSS growth'] : [])],
    ...servers.map(({ name, cpuMicros, cores, rssBytes, rssGrowthBytes }) => [
      name,
      figure(cpuMicros, 'µs'),
      cores.toFixed(2),
      figure(rssBytes / MIB, 'MiB'),
      ...(rssGrowthBytes === null ? [] : [figure(rssGrowthBytes / MIB, 'MiB')]),
    ]),
  ];
}

export function warningsOf({ generator, unsent }: BenchResult): string[] {
  if (generator.bottleneck) {
    return [
      'The generator was the bottleneck, so the relay may be faster than this. Add --workers or cores.',
    ];
  }
  return unsent > 0
    ? ['The load fell behind --rate, with every lane waiting for the relay. See --in-flight.']
    : [];
}
