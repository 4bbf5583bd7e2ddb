/** What a run's flags ask of a scenario. A worker gets its own share of `inFlight`, `clients` and `preload`. */
export interface LoadShape {
  /** The number of lanes. A lane carries one operation at a time. */
  readonly inFlight: number;
  readonly clients: number;
  /** Bytes of payload. */
  readonly size: number;
  readonly perMailbox: number;
  readonly preload: number;
}

export interface LoadSetup extends LoadShape {
  /** One for each replica: its Zax URL, or for other protocols a port that serves the well-known document. */
  readonly urls: readonly string[];
  /** Of a relay that was started for the run. */
  readonly dataDir?: string;
}

export interface Audit {
  /** What the relay acknowledged, or should have kept open, and no longer has. */
  readonly lost: number;
  /** Messages that the relay was found to hold, if they are all that the scenario left there. */
  readonly stored?: number;
  /** Idle clients that were still connected. */
  readonly held?: number;
}

export interface Workload {
  /** Resolves once the result has arrived and is right. An error is counted under its message, so keep ids out. */
  operate(lane: number): Promise<unknown>;
  /** Runs after the last measurement. */
  audit?(): Promise<Audit>;
}

export interface Scenario {
  /** What one operation is. */
  readonly summary: string;
  /** Of the relay that is started for it. Clients talk to the first. */
  readonly roles: readonly string[];
  readonly relayFlags?: readonly string[];
  readonly floor?: 'H' | 'U' | 'S';
  readonly defaults?: Partial<LoadShape & { readonly warmUp: number; readonly rate: number }>;
  /** Runs in each worker process, unmeasured. What it opens ends with that process. */
  prepare(setup: LoadSetup): Promise<Workload>;
}

/** Item `index` of a list that repeats for ever. */
export function cyclicItem<T>(items: readonly T[], index: number): T {
  const item = items[index % items.length];
  if (item === undefined) throw new RangeError('nothing to choose from');
  return item;
}

/** An overload run has more lanes than a relay will serve at once, and setting up must not be shed. */
const MAX_LANES_AT_ONCE = 256;

/** Does `total` pieces of work, one at a time in each of `lanes`. */
export async function acrossLanes(
  total: number,
  lanes: number,
  work: (index: number, lane: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const idle = Array.from({ length: lanes }, (_, lane) => lane);
  await Promise.all(
    Array.from({ length: Math.min(lanes, MAX_LANES_AT_ONCE) }, async () => {
      for (let lane = idle.shift(); lane !== undefined && next < total; lane = idle.shift()) {
        await work(next++, lane);
        idle.push(lane);
      }
    }),
  );
}
