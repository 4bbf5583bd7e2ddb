import { Injectable } from '@nestjs/common';
import { DropCounter, Metrics } from '@waystation/observe';
import { ROUTER } from '@waystation/telehash-cluster';

const DROP_REASONS = [
  'unreadable_handshake',
  'forged_handshake',
  'handshake_backlog',
  'not_allowed',
  'no_jwt',
  'bad_jwt',
  'expelled',
  'link_limit',
  'displaced',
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

@Injectable()
export class RouterDropCounter extends DropCounter<(typeof DROP_REASONS)[number]> {
  constructor(metrics: Metrics) {
    super(metrics, ROUTER.role, DROP_REASONS);
  }
}
