import { Refusal } from '@waystation/observe';
import type { RelayReason } from '@waystation/zax';

interface RefusalAnswer {
  readonly status: number;
  /** The `X-Relay-Reason`. It is given only where the client can act on it. Cryptographic failures all look alike. */
  readonly relayReason?: RelayReason;
}

/** Every way in which a request can fail: its name in the metrics, and what the client sees. */
export const REFUSALS = {
  too_large: { status: 400 },
  malformed: { status: 400 },
  bad_command: { status: 400 },
  bad_box: { status: 400 },
  replay: { status: 400 },
  beyond_file_size: { status: 400 },
  no_such_part: { status: 400 },
  clock_skew: { status: 400, relayReason: 'clock-skew' },
  no_handshake: { status: 401 },
  bad_work: { status: 401 },
  bad_proof: { status: 401 },
  no_session: { status: 401 },
  not_allowed: { status: 403 },
  no_route: { status: 404 },
  wrong_method: { status: 405 },
  files_off: { status: 405 },
  never_subscribed: { status: 408 },
  slow_reader: { status: 408 },
  rate_limited: { status: 429, relayReason: 'rate-limited' },
  fault: { status: 500 },
  abandoned: { status: 503, relayReason: 'unavailable' },
  overloaded: { status: 503, relayReason: 'unavailable' },
  unavailable: { status: 503, relayReason: 'unavailable' },
  mailbox_full: { status: 507, relayReason: 'mailbox-full' },
  relay_full: { status: 507, relayReason: 'relay-full' },
} as const satisfies Record<string, RefusalAnswer>;

/** How long a client is told to wait after a refusal that should pass by itself. */
export const RETRY_SOON_MS = 1000;

export type RefusalReason = keyof typeof REFUSALS;

export type ZaxRefusal = Refusal<RefusalReason>;

export function answerTo({ reason }: ZaxRefusal): RefusalAnswer {
  return REFUSALS[reason];
}

export function refusal(reason: RefusalReason, retryAfterMs?: number): ZaxRefusal {
  return new Refusal(reason, { retryAfterMs });
}

export function refuse(reason: RefusalReason, retryAfterMs?: number): never {
  throw refusal(reason, retryAfterMs);
}
