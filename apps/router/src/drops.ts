import type { CounterBy } from '@waystation/observe';

export const DROP_REASONS = [
  'unreadable_handshake',
  'forged_handshake',
  'handshake_backlog',
  'not_allowed',
  'no_jwt',
  'bad_jwt',
  'expelled',
  'link_limit',
  'unknown_token',
  'forged_packet',
  'stray_packet',
  'unproved_address',
  'unknown_channel_type',
  'channel_limit',
  'channel_rate',
  'peer_rate',
  'bad_peer_request',
  'peer_backlog',
  'peer_absent',
  'token_taken',
  'bad_box_request',
  'message_too_large',
  'box_backlog',
  'box_cache_away',
  'bad_wake_request',
  'store_unavailable',
  'bad_frame',
] as const;

export type Drops = CounterBy<(typeof DROP_REASONS)[number]>;
