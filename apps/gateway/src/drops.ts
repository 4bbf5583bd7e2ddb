import type { CounterBy } from '@waystation/observe';

export const DROP_REASONS = [
  'too_large',
  'bad_cloak',
  'malformed',
  'refused_cipher_set',
  'bridge_rate',
  'no_router',
  'unknown_token',
  'endpoint_absent',
  'lookup_budget',
  'lookup_backlog',
  'store_unavailable',
  'connection_limit',
  'connection_gone',
  'bad_proxy_header',
  'tls_failed',
  'never_linked',
  'idle_connection',
  'slow_reader',
  'send_failed',
  'bad_frame',
] as const;

export type Drops = CounterBy<(typeof DROP_REASONS)[number]>;
