import { Injectable } from '@nestjs/common';
import { DropCounter, Metrics } from '@waystation/observe';
import { GATEWAY } from '@waystation/telehash-cluster';

const DROP_REASONS = [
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

@Injectable()
export class GatewayDropCounter extends DropCounter<(typeof DROP_REASONS)[number]> {
  constructor(metrics: Metrics) {
    super(metrics, GATEWAY.role, DROP_REASONS);
  }
}
