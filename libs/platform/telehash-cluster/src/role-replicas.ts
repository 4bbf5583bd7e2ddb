import type { Engine, ReplicaId, Topic } from '@waystation/engine';
import { type Field, type ValueOf, decode, encode } from '@waystation/engine/codec';

const FRAME_VERSION = 1;
const HEADER_BYTES = 2;

interface FrameType {
  readonly kind: number;
  readonly layout: Field<unknown>;
}

interface RoleFrames {
  readonly role: string;
  readonly topic: Topic;
  readonly frames: Readonly<Record<string, FrameType>>;
}

export type Frame<R extends RoleFrames, K extends keyof R['frames']> = ValueOf<R['frames'][K]['layout']>;

export type FrameHandlers<R extends RoleFrames> = {
  [K in keyof R['frames']]: (frame: Frame<R, K>, from: ReplicaId) => void;
};

/** The replicas of one role, as others reach them over the bus. */
export class RoleReplicas<R extends RoleFrames> {
  constructor(
    private readonly engine: Pick<Engine, 'bus' | 'roster'>,
    private readonly of: R,
  ) {}

  get members(): readonly ReplicaId[] {
    return this.engine.roster.members(this.of.role);
  }

  /** Rendezvous hashing: everyone picks the same replica for a key, and few keys move when replicas do. */
  pick(key: string): ReplicaId | undefined {
    const seed = mix(0, key);
    let best: ReplicaId | undefined;
    let bestScore = -1;
    for (const member of this.members) {
      const score = mix(seed, member);
      if (score <= bestScore) continue;
      best = member;
      bestScore = score;
    }
    return best;
  }

  send<K extends keyof R['frames'] & string>(to: ReplicaId, type: K, frame: Frame<R, K>): void {
    const { kind, layout } = this.of.frames[type] as FrameType;
    this.engine.bus.send(to, this.of.topic, encode([FRAME_VERSION, kind], layout, frame));
  }

  /** Takes this role's frames in this process. `unreadable` is told of each that this release cannot read. */
  handle(handlers: FrameHandlers<R>, unreadable: () => void): void {
    const byKind = new Map(
      Object.entries(this.of.frames).map(([type, { kind, layout }]) => {
        return [kind, { layout, handler: handlers[type] as (frame: unknown, from: ReplicaId) => void }];
      }),
    );
    this.engine.bus.handle(this.of.topic, (message, from) => {
      const type = message[0] === FRAME_VERSION ? byKind.get(message[1] ?? 0) : undefined;
      const frame = type && decode(message, HEADER_BYTES, type.layout);
      if (type && frame) type.handler(frame, from);
      else unreadable();
    });
  }
}

/** Spreads load evenly. It is no defence against chosen keys, and need not be. */
function mix(seed: number, text: string): number {
  let hash = seed;
  for (let i = 0; i < text.length; i++) {
    hash = Math.imul(hash ^ text.charCodeAt(i), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  // Without a last round, ids that differ only at their end would score alike.
  hash = Math.imul(hash, 0x85ebca6b);
  return Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35) >>> 0;
}
