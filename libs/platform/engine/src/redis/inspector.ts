import type { Redis } from 'ioredis';
import { ClockWatch } from '../clock-watch.js';
import { generationOf, newGeneration } from '../generation.js';
import type { EngineObserver } from '../observer.js';
import { checkAcl } from './acl-check.js';
import type { RedisAddress } from './address.js';
import { type RedisClient, primariesOf } from './client.js';
import type { Headroom, ShardMemory } from './headroom.js';
import { infoField } from './info.js';
import { GENERATION_KEY, IDENTITY_KEY } from './layout.js';
import { SET_ONCE, renewLossMarks } from './loss-marks.js';
import { NameWatch } from './name-watch.js';
import { RedisRefusedError } from './refused-error.js';
import { ReplicaShortage, replicasIn } from './replica-shortage.js';
import { SafetyAudit, checkVersion } from './safety-audit.js';
import { defineScript } from './script.js';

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

export interface InspectionOptions {
  readonly address: RedisAddress;
  readonly minReplicas: number;
  readonly fingerprint: string;
  readonly allowUnsafe: boolean;
  readonly observer: EngineObserver;
}

/** Finds whether each primary may be used, is ours, has room, and still holds what it did. */
export class StoreInspector {
  /** By run. */
  #clocks = new Map<string, ClockWatch>();
  #marked = { generation: '', mark: '' };
  #needsNewMark = false;
  readonly #safety: SafetyAudit | undefined;
  #checkedRuns = new Set<string>();
  readonly #nameWatch: NameWatch | undefined;
  readonly #shortage: ReplicaShortage;
  /** The generation in which the loss marks were last read, and when the newest had been set. */
  #lossMarks = { generation: '', setAt: NaN };

  constructor(
    private readonly client: RedisClient,
    private readonly options: InspectionOptions,
    private readonly headroom: Headroom,
    private readonly onNewPrimary: () => void,
  ) {
    this.#safety = options.allowUnsafe ? undefined : new SafetyAudit(options.address, options.observer);
    this.#nameWatch = options.address.kind === 'standalone' ? new NameWatch(options.address) : undefined;
    this.#shortage = new ReplicaShortage(options.minReplicas);
  }

  get degradations(): string[] {
    return [...(this.#safety?.harms ?? []), ...this.#shortage.problems];
  }

  /** For a generation that is over, a mark that matches none. */
  readonly contentsMarkOf = (generation: string): string | undefined => {
    if (this.options.address.kind === 'cluster') return undefined;
    return generation === this.#marked.generation ? this.#marked.mark : 'over';
  };

  /** `changed` says that a primary is new, that the store has lost its contents, or that its clock has jumped. */
  async inspect(isInUse: boolean): Promise<{ changed: boolean; generation: string }> {
    if (this.client.status !== 'ready') throw new Error('not connected');
    const shards = await Promise.all(
      primariesOf(this.client).map((node) => this.#inspectShard(node, isInUse)),
    );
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
    if (hasNewPrimary && isInUse) this.onNewPrimary();
    const changed = bound === null || this.#needsNewMark || hasNewPrimary;
    this.#checkedRuns = new Set(shards.map(({ run }) => run));
    this.#safety?.auditIfDue(primariesOf(this.client));
    const generation = await this.#generationOf(shards);
    const wasEmptied = (await this.#findLoss(generation)) && isInUse;
    this.#report(shards, roundTripMs, wasEmptied);
    return { changed: changed || wasEmptied, generation };
  }

  /** Whether this replica is the first to find that a shard has lost its contents. */
  async #findLoss(generation: string): Promise<boolean> {
    if (generation === this.#lossMarks.generation) return false;
    const { wereMissing, setAt } = await renewLossMarks(this.client);
    this.#lossMarks = { generation, setAt };
    return wereMissing;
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

  async #inspectShard(node: Redis, isInUse: boolean): Promise<Shard> {
    const info = (
      await Promise.all([node.info('server'), node.info('memory'), node.info('replication')])
    ).join('\n');
    const run = infoField(info, 'run_id');
    if (!this.#checkedRuns.has(run)) {
      checkVersion(infoField(info, 'redis_version'));
      // A replica that could serve no request must not replace a good one in a rollout.
      if (!isInUse) await checkAcl(this.options.address, node);
      await this.#safety?.admit(node, async () => isInUse || (await this.client.exists(IDENTITY_KEY)) === 1);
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
