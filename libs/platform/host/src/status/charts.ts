// The status page's charts. A line shows once some replica has its metric, so a new role only adds entries here.
import type { Unit } from './view.js';

export interface ChartLine {
  readonly label: string;
  readonly metric: string;
  /** A gauge's level, the highest of a gauge's series, a counter's rate, or a histogram's mean. */
  readonly reading: 'level' | 'peak' | 'rate' | 'mean';
  /** How the replicas' readings become one. */
  readonly across: 'sum' | 'max';
}

const line =
  (reading: ChartLine['reading'], across: ChartLine['across']) =>
  (label: string, metric: string): ChartLine => ({ label, metric, reading, across });
const rate = line('rate', 'sum');
const total = line('level', 'sum');
const highest = line('level', 'max');
const peak = line('peak', 'max');
const slowest = line('mean', 'max');
const chart = (title: string, unit: Unit, ...lines: ChartLine[]) => ({ title, unit, lines });

export const BUSY = line('rate', 'max')('busiest replica', 'event_loop_busy_seconds_total');
export const MEMORY = total('all replicas', 'process_resident_memory_bytes');

export const CHARTS = [
  chart(
    'Zax traffic',
    'per second',
    rate('commands', 'zax_commands_total'),
    rate('pushed', 'zax_pushed_messages_total'),
  ),
  chart('Mean Zax latency', 'seconds', slowest('slowest replica', 'zax_request_seconds')),
  chart('Waiting for mail', 'count', total('subscriptions', 'zax_subscriptions')),
  chart('Login difficulty', 'count', highest('bits', 'zax_difficulty')),
  chart(
    'Telehash endpoints',
    'count',
    total('links', 'telehash_links'),
    total('bridges', 'telehash_bridges'),
  ),
  chart('Bridged traffic', 'bytes per second', rate('bridged', 'telehash_bridged_bytes_total')),
  chart(
    'Telehash traffic',
    'per second',
    rate('packets', 'telehash_received_packets_total'),
    rate('handshakes', 'telehash_handshakes_total'),
  ),
  chart('Handshake backlog', 'count', total('waiting', 'telehash_handshake_backlog')),
  chart('Drops', 'per second', rate('all reasons', 'drops_total')),
  chart('Mail and files', 'bytes', highest('stored', 'stored_bytes'), highest('capacity', 'capacity_bytes')),
  chart(
    'Shared pools',
    'share',
    peak('fullest', 'pool_used_ratio'),
    peak('heaviest holder', 'pool_heaviest_ratio'),
  ),
  chart('Event loop in use', 'share', BUSY),
  chart('Memory', 'bytes', MEMORY),
  chart('Redis memory', 'bytes', highest('used', 'redis_used_bytes'), highest('limit', 'redis_max_bytes')),
  chart('Mean Redis round trip', 'seconds', slowest('slowest replica', 'redis_round_trip_seconds')),
];

export const LINES = CHARTS.flatMap(({ lines }) => lines);
