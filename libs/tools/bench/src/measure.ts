import { availableParallelism, cpus } from 'node:os';
import { OperatorError, messageOf } from '@waystation/settings';
import pTimeout from 'p-timeout';
import { WARM_UP_LIMIT_MS, measureCost } from './cost.js';
import { LoadGenerator } from './load/generator.js';
import type { WorkerEffort } from './load/worker.js';
import type { Plan } from './plan.js';
import { Recorder } from './results/recorder.js';
import { figure } from './results/report/figures.js';
import type { BenchResult, Round } from './results/result.js';
import { growthOf, median, per, sum } from './results/statistics.js';
import { type Cluster, startCluster } from './servers/cluster.js';
import { OtherRouterLoad } from './servers/other-router.js';
import type { Processes } from './servers/processes.js';

/** For setting up, and again for the audit. */
const UNMEASURED_LIMIT_MS = 30 * 60_000;
const MAX_SAMPLES = 600;
const BOTTLENECK_BUSY = 0.9;

type Progress = (text: string) => void;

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
  await generator.run(name, { ms: WARM_UP_LIMIT_MS, operations: plan.warmUp, rate: plan.rate });

  const recorder = new Recorder(servers);
  const { busy, unsent } = await runLoad(plan, generator, recorder, progress);
  const loadedRss = relayRss();
  const { operations, seconds, series } = recorder;
  const cpuOfLoad = recorder.cpuMicros.map((micros) => per(micros, operations));

  if (plan.floor) progress('Measuring the cost');
  const countErrors = (errors: string[]): void => recorder.add({ latenciesMs: [], errors });
  const cost =
    plan.floor &&
    (await measureCost(plan.floor, plan, { processes, generator, servers, beside, countErrors }));
  const rounds = cost?.rounds ?? [
    { cpuMicros: per(sum(recorder.cpuMicros), operations), floorMicros: null, ratio: null },
  ];
  progress('Checking what arrived');
  const { lost, stored, held } = await unmeasured('check what arrived', generator.audit(name));
  const medianOf = (field: keyof Round): number | null => median(rounds.map((round) => round[field]));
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
    unsent,
    lost,
    cpuMicros: medianOf('cpuMicros'),
    floor: plan.floor
      ? {
          name: plan.floor,
          micros: medianOf('floorMicros'),
          ratio: medianOf('ratio'),
          pinned: cost?.isPinned ?? false,
        }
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
      cpuMicros: (cost?.cpuMicros ?? cpuOfLoad)[i] ?? null,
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

async function runLoad(
  plan: Plan,
  generator: LoadGenerator,
  recorder: Recorder,
  progress: Progress,
): Promise<WorkerEffort> {
  const ms = plan.durationMs;
  const samples = Math.max(1, Math.round(ms / Math.max(1000, plan.durationMs / MAX_SAMPLES)));
  recorder.start();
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

async function unmeasured<T>(what: string, work: Promise<T>): Promise<T> {
  try {
    return await pTimeout(work, { milliseconds: UNMEASURED_LIMIT_MS, message: 'it took too long' });
  } catch (error) {
    throw new OperatorError(`Could not ${what}: ${messageOf(error)}.`);
  }
}
