import { Injectable } from '@nestjs/common';
import { type CounterBy, Metrics } from '@waystation/observe';

/** The room's name in the roster and in metrics. */
export const ROLE = 'ssb-room';

/** The room's drop reasons, beside those of its listener. */
const DROPS = [
  'bad_request',
  'too_many_lists',
  'target_absent',
  'tunnel_rate',
  'too_many_tunnels',
  'tunnel_stalled',
  'tunnel_broken',
  'expelled',
  'bad_bus_frame',
] as const;

export type RoomDropReason = (typeof DROPS)[number];

/** Counts the calls, tunnels and bus frames that the room refuses or ends. */
@Injectable()
export class RoomDropCounter {
  readonly #counter: CounterBy<RoomDropReason>;

  constructor(metrics: Metrics) {
    this.#counter = metrics.drops(ROLE, DROPS);
  }

  count(reason: RoomDropReason): void {
    this.#counter.count(reason);
  }
}
