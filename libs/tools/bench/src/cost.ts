// The CPU time of one operation, beside that of a floor. The two take turns on one core, together with the load.
// On a core of its own a server mostly pays for being woken, and that cost moves by a factor of three.
import { FLOORS, type FloorName } from './load/floors.js';
import type { LoadGenerator } from './load/generator.js';
import type { Outcomes } from './load/worker.js';
import type { Plan } from './plan.js';
import type { Round } from './results/result.js';
import { per, sum } from './results/statistics.js';
import type { OtherRouterLoad } from './servers/other-router.js';
import { pinToOneCore } from './servers/pinning.js';
import { type Processes, ServerProcess } from './servers/processes.js';

export const WARM_UP_LIMIT_MS = 30_000;
const FLOOR_WARM_UP = 10_000;
/** A round has this many turns of each, since a shared machine's speed changes within a second. */
const TURNS_PER_ROUND = 4;
const LONGEST_ROUND_MS = 2000;

export interface Cost {
  readonly isPinned: boolean;
  readonly rounds: Round[];
  /** For one operation, in the order of the servers. */
  readonly cpuMicros: (number | null)[];
}

export interface CostParts {
  readonly processes: Processes;
  readonly generator: LoadGenerator;
  readonly servers: readonly ServerProcess[];
  readonly beside: OtherRouterLoad | undefined;
  readonly countErrors: (errors: string[]) => void;
}

export async function measureCost(floor: FloorName, plan: Plan, parts: CostParts): Promise<Cost> {
  const { processes, generator, servers, beside, countErrors } = parts;
  const floorServer = await startFloor(floor, plan, parts);
  // The router beside ours is not ours to pin, and both must meet the same conditions.
  const isPinned = !beside && pinToOneCore(processes.pids);
  const roundMs = Math.min(plan.durationMs / plan.rounds, LONGEST_ROUND_MS);
  const turn = { ms: roundMs / TURNS_PER_ROUND, operations: Infinity };
  const cpuOfServers = (): number[] => servers.map((server) => server.usage().cpuMicros);
  const done = { floor: 0, relay: 0 };
  const countFor =
    (side: keyof typeof done) =>
    ({ latenciesMs, errors }: Outcomes): void => {
      done[side] += latenciesMs.length;
      if (side === 'relay') countErrors(errors);
    };

  const atStart = cpuOfServers();
  const rounds: Round[] = [];
  while (rounds.length < plan.rounds) {
    await beside?.runRound(roundMs);
    const before = { ...done, cpu: sum(cpuOfServers()), floorCpu: floorServer.usage().cpuMicros };
    for (let i = 0; i < TURNS_PER_ROUND; i++) {
      await generator.run(floor, { ...turn, ms: turn.ms / 2, rate: undefined }, countFor('floor'));
      await generator.run(plan.name, { ...turn, rate: plan.rate }, countFor('relay'));
    }
    const floorMicros = per(floorServer.usage().cpuMicros - before.floorCpu, done.floor - before.floor);
    const cpuMicros = per(sum(cpuOfServers()) - before.cpu, done.relay - before.relay);
    rounds.push({ cpuMicros, floorMicros, ratio: per(cpuMicros, floorMicros) });
  }
  const cpuMicros = cpuOfServers().map((micros, i) => per(micros - (atStart[i] ?? 0), done.relay));
  return { isPinned, rounds, cpuMicros };
}

async function startFloor(
  floor: FloorName,
  { shape, warmUp }: Plan,
  { processes, generator }: CostParts,
): Promise<ServerProcess> {
  const host = processes.worker();
  await generator.prepare(floor, { ...shape, urls: [await host.call('serve', floor)] });
  const operations = warmUp && (FLOORS[floor].warmUp ?? FLOOR_WARM_UP);
  await generator.run(floor, { ms: WARM_UP_LIMIT_MS, operations, rate: undefined });
  return new ServerProcess(`floor ${floor}`, host.child);
}
