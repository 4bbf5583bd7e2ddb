import type { Redis } from 'ioredis';
import { ClockWatch } from '../clock-watch.js';
import { EngineUnavailableError } from '../engine.js';
import { generationOf, newGeneration } from '../generation.js';
import type { EngineObserver } from '../observer.js';
import { checkAcl } from './acl-check.js';
import type { RedisAddress } from './address.js';
import { type RedisClient, primariesOf } from './client.js';
import { Deadline } from './deadline.js';
import { diagnose } from './diagnosis.js';
import { Headroom, type ShardMemory } from './headroom.js';
import { infoField } from './info.js';
import { GENERATION_KEY, IDENTITY_KEY } from './layout.js';
import { SET_ONCE, renewLossMarks } from './loss-marks.js';
import { NameWatch } from './name-watch.js';
import { RedisRefusedError } from './refused-error.js';
import { ReplicaShortage, replicasIn } from './replica-shortage.js';
import { SafetyAudit, checkVersion } from './safety-audit.js';
import { defineScript } from './script.js';

const PROBE_INTERVAL_MS = 500;
/** Bounds how often writes and deletes can ask for an early probe. */
const MIN_PROBE_GAP_MS = 10;
const DIAGNOSIS_INTERVAL_MS = 1000;

/** Gives a random mark that lasts as long as the store's contents, or with a second argument replaces it. */
const MARK_CONTENTS = defineScript(
  'allow-oom',
  `if ARGV[2] or redis.call('EXISTS', KEYS[1]) == 0 then redis.call('SET', KEYS[1], ARGV[1]) end
return redis.call('GET', KEYS[1])`,
);

interface Shard extends ShardMemory {
  readonly run: string;
  /** Changes when the node is promoted. */
  readonly replicationId: string;
  readonly replicas: number;
}

export interface MonitorOptions {
  readonly address: RedisAddress;
  readonly minReplicas: number;
  readonly fingerprint: string;
  readonly allowUnsafe: boolean;
  readonly observer: EngineObserver;
}

/** Probes each primary twice a second: whether it answers, may be used, is ours, and has room. */
export class RedisMonitor {
  readonly headroom = new Headroom(() => this.#probeSoon());
  /** Why the last probe failed. */
  problem: string | undefined = 'not connected yet';
  /** Set while Redis is known to be unsafe or another relay's. */
  refusal: RedisRefusedError | undefined;
  /** No command may run before the first good probe. */
  approved = false;
  generation = '';
  /** Told of the generation by the next probe to start, or of nothing if that fails. */
  readonly #generationWaiters: ((generation: string | undefined) => void)[] = [];
  /** By run. */
  #clocks = new Map<string, ClockWatch>();
  #marked = { generation: '', mark: '' };
  #needsNewMark = false;
  readonly #deadline = new Deadline();
  readonly #safety: SafetyAudit | undefined;
  readonly #listeners: (() => void)[] = [];
  #checkedRuns = new Set<string>();
  readonly #nameWatch: NameWatch | undefined;
  readonly #shortage: ReplicaShortage;
  #connectionError = '';
  /** Even a moment without a connection may have lost messages on the bus. */
  #hasReconnected = false;
  #wrongDatabase: string[] = [];
  /** The generation in which the loss marks were last read, and when the newest had been set. */
  #lossMarks = { generation: '', setAt: NaN };
  /** Why probes fail, as far as a closer look has shown. */
  #diagnosis: string | undefined;
  #diagnoseAt = 0;
  #timer: NodeJS.Timeout | undefined;
  #probeRequested = false;
  #stopped = false;

  constructor(
    private readonly client: RedisClient,
    private readonly options: MonitorOptions,
    private readonly onNewPrimary: () => void,
  ) {
    this.#safety = options.allowUnsafe ? undefined : new SafetyAudit(options.address, options.observer);
    this.#nameWatch = options.address.kind === 'standalone' ? new NameWatch(options.address) : undefined;
    this.#shortage = new ReplicaShortage(options.minReplicas);
    client.on('error', (error: Error) => {
      this.#connectionError = error.message;
      if (/DB index|'select'/.test(error.message)) this.#noteWrongDatabase(error);
    });
    client.on('connect', () => (this.#wrongDatabase = []));
    client.on('ready', () => {
      this.#connectionError = '';
      this.#hasReconnected = true;
      this.#probeSoon();
    });
    this.#timer = setTimeout(() => void this.#probe(), PROBE_INTERVAL_MS);
  }

  /** What is wrong with a Redis that answers. */
  get degradations(): string[] {
    return [...(this.#safety?.harms ?? []), ...this.#shortage.problems, ...this.#wrongDatabase];
  }

  onRecovered(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** For a generation that is over, a mark that matches none. */
  readonly contentsMarkOf = (generation: string): string | undefined => {
    if (this.options.address.kind === 'cluster') return undefined;
    return generation === this.#marked.generation ? this.#marked.mark : 'over';
  };

  async nextGeneration(): Promise<string> {
    const generation = await new Promise<string | undefined>((resolve) => {
      if (this.#stopped) resolve(undefined);
      else this.#generationWaiters.push(resolve);
    });
    if (generation === undefined) throw new EngineUnavailableError(this.problem ?? 'The engine has closed.');
    return generation;
  }

  stop(): void {
    for (const tell of this.#generationWaiters.splice(0)) tell(undefined);
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #noteWrongDatabase(error: Error): void {
    const { address, observer } = this.options;
    const cause = error.message.includes('DB index') ? 'Redis has no' : 'The Redis user may not SELECT';
    this.#wrongDatabase = [`${cause} database ${address.db}, so the relay uses database 0.`];
    for (const problem of this.#wrongDatabase) observer.warn(problem);
  }

  #probeSoon(): void {
    if (this.#probeRequested) return;
    this.#probeRequested = true;
    if (this.#timer) this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#stopped) return;
    this.#timer = setTimeout(
      () => void this.#probe(),
      this.#probeRequested ? MIN_PROBE_GAP_MS : PROBE_INTERVAL_MS,
    );
  }

  async #probe(): Promise<void> {
    this.#timer = undefined;
    this.#probeRequested = false;
    const waiters = this.#generationWaiters.splice(0);
    let recovered = false;
    try {
      const outcome = await this.#deadline.once(() => this.#inspect().catch(keepRefusal));
      if (outcome instanceof RedisRefusedError) throw outcome;
      recovered = outcome.changed || this.problem !== undefined || this.#hasReconnected;
      this.#hasReconnected = false;
      this.problem = undefined;
      this.refusal = undefined;
      this.#diagnosis = undefined;
      this.approved = true;
      this.generation = outcome.generation;
    } catch (error) {
      if (error instanceof RedisRefusedError) this.refusal = error;
      else this.#diagnoseIfDue();
      const failure = this.#connectionError
        ? `Redis is unavailable: ${this.#connectionError}`
        : (error as Error).message;
      this.#setProblem(error instanceof RedisRefusedError ? error.message : (this.#diagnosis ?? failure));
    }
    for (const tell of waiters) tell(this.problem === undefined ? this.generation : undefined);
    this.#schedule();
    if (recovered && !this.#stopped) for (const listener of this.#listeners) listener();
  }

  #setProblem(problem: string): void {
    if (problem !== this.problem && !this.#stopped) this.options.observer.warn(problem);
    this.problem = problem;
  }

  #diagnoseIfDue(): void {
    if (performance.now() < this.#diagnoseAt || this.#stopped) return;
    this.#diagnoseAt = Infinity;
    void diagnose(this.options.address).then((cause) => {
      this.#diagnoseAt = performance.now() + DIAGNOSIS_INTERVAL_MS;
      if (this.problem === undefined || this.refusal) return;
      this.#diagnosis = cause && `Redis is unavailable: ${cause}`;
      if (this.#diagnosis) this.#setProblem(this.#diagnosis);
    });
  }

  /** `changed` says that a primary is new, that the store has lost its contents, or that its clock has jumped. */
  async #inspect(): Promise<{ changed: boolean; generation: string }> {
    if (this.client.status !== 'ready') throw new Error('not connected');
    const shards = await Promise.all(primariesOf(this.client).map((node) => this.#inspectShard(node)));
    this.headroom.update(shards);
    const sentAtMs = performance.now();
    const bound = await this.client.eval(SET_ONCE.source, 1, IDENTITY_KEY, this.options.fingerprint);
    const roundTripMs = performance.now() - sentAtMs;
    if (bound !== null && bound !== this.options.fingerprint) {
      throw new RedisRefusedError(
        'This Redis is in use by a relay with another identity. Give every replica the same identity.json (--data-dir), or use an empty Redis.',
      );
    }
    const hasNewPrimary = shards.some(({ run }) => !this.#checkedRuns.has(run));
    if (hasNewPrimary && this.approved) this.onNewPrimary();
    const changed = bound === null || this.#needsNewMark || hasNewPrimary;
    this.#checkedRuns = new Set(shards.map(({ run }) => run));
    this.#safety?.auditIfDue(primariesOf(this.client));
    const generation = await this.#generationOf(shards);
    const wasEmptied = await this.#findLoss(generation);
    this.#report(shards, roundTripMs, wasEmptied);
    return { changed: changed || wasEmptied, generation };
  }

  /** Whether this replica is the first to find that a shard has lost its contents. */
  async #findLoss(generation: string): Promise<boolean> {
    if (generation === this.#lossMarks.generation) return false;
    const { wereMissing, setAt } = await renewLossMarks(this.client);
    this.#lossMarks = { generation, setAt };
    return wereMissing && this.approved;
  }

  #report(shards: Shard[], roundTripMs: number, wasEmptied: boolean): void {
    const { observer } = this.options;
    const fewestReplicas = Math.min(...shards.map(({ replicas }) => replicas));
    this.#shortage.update(fewestReplicas);
    for (const problem of this.#shortage.problems) observer.warn(problem);
    if (wasEmptied) observer.warn('Redis has come back empty. The mail that waited in it is lost.');
    const isUnsafe = (this.#safety?.harms.length ?? 0) > 0;
    const contentsStartAt = this.#lossMarks.setAt;
    observer.measured?.({ shards, roundTripMs, fewestReplicas, isUnsafe, wasEmptied, contentsStartAt });
  }

  async #generationOf(shards: Shard[]): Promise<string> {
    this.#clocks = new Map([...this.#clocks].filter(([run]) => this.#checkedRuns.has(run)));
    const replaces = this.#needsNewMark ? ['replace'] : [];
    const mark = await this.client.eval(
      MARK_CONTENTS.source,
      1,
      GENERATION_KEY,
      newGeneration(),
      ...replaces,
    );
    if (replaces.length > 0) this.#needsNewMark = false;
    const generation = generationOf([
      String(mark),
      ...shards.map(({ run, replicationId }) => run + replicationId),
    ]);
    this.#marked = { generation, mark: String(mark) };
    return generation;
  }

  async #inspectShard(node: Redis): Promise<Shard> {
    const info = (
      await Promise.all([node.info('server'), node.info('memory'), node.info('replication')])
    ).join('\n');
    const run = infoField(info, 'run_id');
    if (!this.#checkedRuns.has(run)) {
      checkVersion(infoField(info, 'redis_version'));
      // A replica that could serve no request must not replace a good one in a rollout.
      if (!this.approved) await checkAcl(this.options.address, node);
      await this.#safety?.admit(
        node,
        async () => this.approved || (await this.client.exists(IDENTITY_KEY)) === 1,
      );
    }
    this.#nameWatch?.checkIfDue(node, run);
    const wallMs = Number(infoField(info, 'server_time_usec')) / 1000 || Date.now();
    const clock = this.#clocks.get(run) ?? new ClockWatch(wallMs);
    this.#clocks.set(run, clock);
    if (clock.hasJumped(wallMs)) this.#needsNewMark = true;
    return {
      run,
      replicationId: infoField(info, 'master_replid'),
      replicas: replicasIn(info),
      usedBytes: Number(infoField(info, 'used_memory')),
      maxBytes: Number(infoField(info, 'maxmemory')),
    };
  }
}

/** A refusal is an answer, which the deadline must not turn into an outage. */
function keepRefusal(error: unknown): RedisRefusedError {
  if (error instanceof RedisRefusedError) return error;
  throw error;
}
