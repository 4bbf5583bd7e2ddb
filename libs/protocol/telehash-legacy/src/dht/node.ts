import type { DhtAddress } from './address.js';

/** Why a node of either protocol ignored a datagram, or a part of one, or withheld one of its own. */
export const DHT_DROP_REASONS = [
  'malformed',
  'too_large',
  'bad_line',
  'unproven',
  'duplicate',
  'over_budget',
  'over_window',
  'private_address',
  'rate_limited',
  'hop_limit',
  'table_full',
  'bad_open',
  'weak_key',
  'unknown_peer',
  'unknown_channel',
  'send_failed',
] as const;

export type DhtDropReason = (typeof DHT_DROP_REASONS)[number];

export interface DhtIo {
  /** Must not deliver to a node before it returns. */
  send: (bytes: Uint8Array, to: DhtAddress) => void;
  drop?: ((reason: DhtDropReason) => void) | undefined;
}

export interface DhtStats {
  /** Nodes in the routing table. */
  contacts: number;
  /** Lines whose other end has proved its address. */
  lines: number;
}

/** A node without sockets or timers. Its time is that of the last `tick`, so tick it first. */
export interface DhtNode {
  /** Never throws on bad input. */
  receive(bytes: Uint8Array, from: DhtAddress): void;
  /** `now` is in milliseconds since 1970, and never runs backwards. */
  tick(now: number): void;
  readonly stats: DhtStats;
}
