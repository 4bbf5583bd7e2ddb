import { availableParallelism, cpus } from 'node:os';
import { OperatorError, messageOf } from '@waystation/settings';
import pTimeout from 'p-timeout';
import { FLOORS, type FloorName } from './load/floors.js';
import { LoadGenerator, sum } from './load/generator.js';
import type { WorkerEffort } from './load/worker.js';
import type { Plan } from './plan.js';
import { Recorder } from './results/recorder.js';
import { figure } from './results/report/figures.js';
import type { BenchResult, Round } from './results/result.js';
import { type Cluster, startCluster } from './servers/cluster.js';
import { OtherRouterLoad } from './servers/other-router.js';
import { type Processes, ServerProcess } from './servers/processes.js';

const WARM_UP_LIMIT_MS = 30_000;
const FLOOR_ROUND_LIMIT_MS = 1000;
const FLOOR_WARM_UP = 10_000;
/** For setting up, and again for the audit. */
const UNMEASURED_LIMIT_MS = 30 * 60_000;
const MAX_SAMPLES = 600;
const MIN_SAMPLES_FOR_GROWTH = 40;
const BOTTLENECK_BUSY = 0.9;

type Progress = (text: string) => void;

const per = (amount: number | null, count: number | null): number | null =>
  amount && count ? amount / count : null;

function median(values: readonly (number | null)[]): number | null {
  const sorted = values.filter((value) => value !== null).sort((a, b) => a - b);
  const middle = sorted.slice((sorted.length - 1) >> 1, (sorted.length >> 1) + 1);
  return middle.length > 0 ? sum(middle) / middle.length : null;
}

/** The first quarter is left out, because heaps and caches grow to their working size in it. */
function growthOf(values: readonly number[]): number | null {
  if (values.length < MIN_SAMPLES_FOR_GROWTH) return null;
  const quarter = values.length >> 2;
  return (median(values.slice(-quarter)) ?? 0) - (median(values.slice(quarter, 2 * quarter)) ?? 0);
}

export async function measure(plan: Plan, processes: Processes, progress: Progress): Promise<BenchResult> {
  const { name, shape, rate = null, workers } = plan;
  progress('Starting');
  const generator = new LoadGenerator(processes, workers);
  const beside = plan.beside && new OtherRouterLoad(plan.beside, plan, processes);
  const cluster: Cluster = plan.urls ? { urls: plan.urls, servers: [] } : await startCluster(plan, processes);
  const { urls, servers, redis } = cluster;
  const relays = servers.filter((server) => server !== redis?.server);
  const relayRss = (): number => sum(relays.map((relay) => relay.usage().rssBytes));
  const empty = { rss: relayRss(), redis: (await redis?.dataBytes()) ?? 0 };

  progress('Preparing');
  await unmeasured(
    `set up ${name} on ${urls.join(', ')}`,
    generator.prepare(name, { ...shape, urls, dataDir: plan.urls ? undefined : processes.folder }),
  );
  progress('Warming up');
  if (beside) await unmeasured(`set up ${name} on the router of --beside`, beside.prepare(WARM_UP_LIMIT_MS));
  const measureFloor = plan.floor && (await startFloor(plan.floor, plan, processes, generator));
  await generator.run(name, { ms: WARM_UP_LIMIT_MS, operations: plan.warmUp, rate: plan.rate });

  const recorder = new Recorder(servers);
  const rounds: Round[] = [];
  const efforts: WorkerEffort[] = [];
  while (rounds.length < plan.rounds) {
    await beside?.runRound();
    const floorMicros = (await measureFloor?.()) ?? null;
    const before = { cpu: sum(recorder.cpuMicros), operations: recorder.operations };
    efforts.push(await runRound(plan, generator, recorder, progress));
    const cpuMicros = per(sum(recorder.cpuMicros) - before.cpu, recorder.operations - before.operations);
    rounds.push({ cpuMicros, floorMicros, ratio: per(cpuMicros, floorMicros) });
  }

  const loadedRss = relayRss();
  progress('Checking what arrived');
  const { lost, stored, held } = await unmeasured('check what arrived', generator.audit(name));
  const { operations, seconds, series } = recorder;
  const medianOf = (field: keyof Round): number | null => median(rounds.map((round) => round[field]));
  const busy = median(efforts.map((effort) => effort.busy)) ?? 0;
  return {
    version: 1,
    scenario: name,
    relay: plan.urls?.join(', ') ?? `started on loopback, ${redis ? 'with Redis' : 'embedded engine'}`,
    machine: `${availableParallelism()} cores of ${cpus()[0]?.model ?? process.arch}, Node.js ${process.versions.node}`,
    load: { ...shape, workers, rate },
    seconds,
    operations,
    rate: operations / seconds,
    p50Ms: recorder.latencyMs(50),
    p99Ms: recorder.latencyMs(99),
    maxMs: recorder.latencyMs(100),
    errors: Object.fromEntries(recorder.errors),
    unsent: sum(efforts.map(({ unsent }) => unsent)),
    lost,
    cpuMicros: medianOf('cpuMicros'),
    floor: plan.floor
      ? { name: plan.floor, micros: medianOf('floorMicros'), ratio: medianOf('ratio') }
      : null,
    beside: beside
      ? {
          cpuMicros: median(beside.cpuMicros),
          ratio: median(rounds.map(({ floorMicros }, i) => per(beside.cpuMicros[i] ?? null, floorMicros))),
          errors: beside.errors,
        }
      : null,
    rounds,
    servers: servers.map((server, i) => ({
      name: server.name,
      cpuMicros: per(recorder.cpuMicros[i] ?? 0, operations),
      cores: (recorder.cpuMicros[i] ?? 0) / 1e6 / seconds,
      rssBytes: series.at(-1)?.rssBytes[i] ?? 0,
      rssGrowthBytes: growthOf(series.map(({ rssBytes }) => rssBytes[i] ?? 0)),
    })),
    stored: stored || null,
    redisBytesPerMessage: redis && stored ? per((await redis.lastingBytes()) - empty.redis, stored) : null,
    idleClients: held || null,
    rssBytesPerIdleClient: per(loadedRss - empty.rss, held),
    generator: { busy, bottleneck: busy > BOTTLENECK_BUSY },
    series,
  };
}

async function runRound(
  plan: Plan,
  generator: LoadGenerator,
  recorder: Recorder,
  progress: Progress,
): Promise<WorkerEffort> {
  const ms = plan.durationMs / plan.rounds;
  const samples = Math.max(1, Math.round(ms / Math.max(1000, plan.durationMs / MAX_SAMPLES)));
  recorder.resume();
  const running = generator.run(plan.name, { ms, operations: Infinity, rate: plan.rate }, (outcomes) =>
    recorder.add(outcomes),
  );
  for (let taken = 1; ; taken++) {
    const untilSampleMs = taken < samples ? Math.max(1, ms / samples - recorder.msSinceSample) : Infinity;
    const effort = await pTimeout(running, { milliseconds: untilSampleMs, message: false });
    const { seconds, rate, p99Ms } = recorder.sample();
    progress(
      `${Math.round(seconds)} of ${plan.durationMs / 1000} s: ${figure(rate)} a second, ` +
        `p99 ${figure(p99Ms, 'ms')}, ${figure(recorder.failures)} errors`,
    );
    if (effort) return effort;
  }
}

/** Gives a function that measures the floor once, in µs of CPU for an operation. */
async function startFloor(
  floor: FloorName,
  { shape, durationMs, rounds, warmUp }: Plan,
  processes: Processes,
  generator: LoadGenerator,
): Promise<() => Promise<number | null>> {
  const host = processes.worker();
  const server = new ServerProcess(`floor ${floor}`, host.child);
  await generator.prepare(floor, { ...shape, urls: [await host.call('serve', floor)] });
  await generator.run(floor, {
    ms: WARM_UP_LIMIT_MS,
    operations: warmUp && (FLOORS[floor].warmUp ?? FLOOR_WARM_UP),
    rate: undefined,
  });
  const pace = {
    ms: Math.min(durationMs / rounds, FLOOR_ROUND_LIMIT_MS),
    operations: Infinity,
    rate: undefined,
  };
  return async () => {
    const before = server.usage().cpuMicros;
    let operations = 0;
    await generator.run(floor, pace, ({ latenciesMs }) => (operations += latenciesMs.length));
    return per(server.usage().cpuMicros - before, operations);
  };
}

async function unmeasured<T>(what: string, work: Promise<T>): Promise<T> {
  try {
    return await pTimeout(work, { milliseconds: UNMEASURED_LIMIT_MS, message: 'it took too long' });
  } catch (error) {
    throw new OperatorError(`Could not ${what}: ${messageOf(error)}.`);
  }
}
