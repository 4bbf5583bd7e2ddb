import type { CounterBy } from '@waystation/observe';

export const ROLE = 'ssb-room';

/** Beside those of the listener. */
export const DROPS = [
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

export type RoomDropCounter = CounterBy<(typeof DROPS)[number]>;
