import { UsageError } from '@waystation/settings';
import type { FloorName } from './load/floors.js';
import type { Thresholds } from './results/thresholds.js';
import type { LoadShape, Scenario } from './scenarios/scenario.js';
import { SCENARIOS } from './scenarios/scenarios.js';

const MAX_DURATION_MS = 24 * 3_600_000;
const MAX_PAYLOAD_BYTES = 512_000;
const DEFAULTS = { inFlight: 32, clients: 1000, size: 1024, perMailbox: 100, preload: 0, warmUp: 10_000 };

export interface BenchFlags extends Partial<LoadShape>, Thresholds {
  readonly relay?: string[];
  readonly redis?: boolean;
  readonly replicas?: number;
  readonly separateRoles?: boolean;
  readonly profile?: string;
  readonly beside?: string;
  readonly besidePid?: number;
  readonly duration?: number;
  readonly rounds?: number;
  readonly floor: boolean;
  readonly warmUp?: number;
  readonly rate?: number;
  readonly workers?: number;
  readonly json?: boolean;
  readonly html?: string;
}

/** The router or room of `--beside`. */
export interface OtherRouter {
  /** A file of its link JSON. */
  readonly file: string;
  readonly pid: number;
}

export interface Plan {
  readonly name: string;
  readonly scenario: Scenario;
  readonly shape: LoadShape;
  readonly urls: readonly string[] | undefined;
  readonly redis: boolean;
  readonly replicas: number;
  readonly separateRoles: boolean;
  readonly relayFlags: readonly string[];
  readonly profile: string | undefined;
  readonly beside: OtherRouter | undefined;
  readonly floor: FloorName | undefined;
  readonly durationMs: number;
  readonly rounds: number;
  readonly warmUp: number;
  readonly rate: number | undefined;
  readonly workers: number;
}

export function planOf(name: string, relayFlags: string[], flags: BenchFlags): Plan {
  const scenario = SCENARIOS.get(name);
  if (!scenario) {
    throw new UsageError(`There is no scenario "${name}". Try ${[...SCENARIOS.keys()].join(', ')}.`);
  }
  const { inFlight, clients, size, perMailbox, preload, warmUp, rate } = {
    ...DEFAULTS,
    ...scenario.defaults,
    ...flags,
  };
  const { relay, profile, replicas = 1, separateRoles = false, workers = 1, duration = 10_000 } = flags;
  const redis = Boolean(flags.redis) || replicas > 1 || separateRoles;
  const floor = flags.floor && !relay ? scenario.floor : undefined;

  if (relay && (redis || profile || relayFlags.length > 0)) {
    throw new UsageError(
      '--relay starts no relay, so it takes no --redis, --replicas, --separate-roles, --profile or relay flags.',
    );
  }
  if (workers > Math.min(inFlight, clients)) {
    throw new UsageError(`--workers ${workers} needs at least as many --in-flight and --clients.`);
  }
  if (duration > MAX_DURATION_MS) throw new UsageError('--duration must be at most 24h.');
  if (size > MAX_PAYLOAD_BYTES) throw new UsageError(`--size must be at most ${MAX_PAYLOAD_BYTES} bytes.`);
  if (flags.maxRatio !== undefined && !floor) {
    throw new UsageError('--max-ratio needs a scenario with a floor, and neither --relay nor --no-floor.');
  }

  return {
    name,
    scenario,
    shape: { inFlight, clients, size, perMailbox, preload },
    urls: relay,
    redis,
    replicas,
    separateRoles,
    relayFlags,
    profile,
    beside: besideOf(flags, floor),
    floor,
    durationMs: duration,
    rounds: floor ? (flags.rounds ?? 5) : 1,
    warmUp,
    rate,
    workers,
  };
}

function besideOf({ beside, besidePid }: BenchFlags, floor: FloorName | undefined): OtherRouter | undefined {
  if (beside === undefined && besidePid === undefined) return undefined;
  if (beside === undefined || besidePid === undefined || floor !== 'U') {
    throw new UsageError(
      '--beside and --beside-pid go together, in a telehash or room run that measures a floor.',
    );
  }
  return { file: beside, pid: besidePid };
}
