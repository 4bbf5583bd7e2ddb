import { type Engine, EngineFullError, EngineUnavailableError, type ReplicaId } from '@waystation/engine';
import type { Counter, CounterBy, Log, Metrics } from '@waystation/observe';
import { detach } from '@waystation/telehash';
import { BOX_CACHE, type Frame, ROUTER, type Registry, Replicas } from '@waystation/telehash-cluster';
import type { Wakeups } from '@waystation/wake';
import type { Box } from './box-index.js';
import type { BoxStore } from './box-store.js';
import { Turns } from './turns.js';

const DROP_REASONS = [
  'message_too_large',
  'too_many_boxes',
  'expired_on_arrival',
  'relay_full',
  'backlog',
  'store_unavailable',
  'bad_frame',
] as const;

type Request<K extends keyof typeof BOX_CACHE.frames> = Frame<typeof BOX_CACHE, K>;

export interface BoxCacheParts {
  readonly engine: Engine;
  readonly store: BoxStore;
  readonly registry: Registry;
  readonly wakeups: Wakeups;
  readonly metrics: Metrics;
  readonly log: Log;
}

/** Each box has its own queue, so that no sender can crowd out another, or the recipient. */
const turnOf = ({ recipient, boxId }: Box): string => recipient + boxId.toString('hex');

/** Answers routers' requests. One that cannot be done now gets no answer, and the router asks again. */
export class BoxCache {
  readonly #routers: Replicas<typeof ROUTER>;
  readonly #drops: CounterBy<(typeof DROP_REASONS)[number]>;
  readonly #stored: Counter;
  readonly #turns = new Turns();

  constructor(private readonly parts: BoxCacheParts) {
    const { engine, metrics } = parts;
    this.#routers = new Replicas(engine, ROUTER);
    this.#drops = metrics.drops(BOX_CACHE.role, DROP_REASONS);
    this.#stored = metrics.counter('telehash_box_messages_total', 'Messages stored in boxes.');
    new Replicas(engine, BOX_CACHE).handle(
      {
        store: (frame, router) => {
          const request = { ...frame, boxId: detach(frame.boxId), message: detach(frame.message) };
          this.#inTurn(turnOf(frame), () => this.#store(request, router), frame.message.length);
        },
        remove: (frame, router) => this.#inTurn(turnOf(frame), () => this.#remove(frame, router)),
        read: (frame, router) => this.#inTurn(turnOf(frame), () => this.#read(frame, router)),
        list: (frame, router) => this.#inTurn(frame.recipient, () => this.#list(frame, router)),
      },
      () => this.#drops.count('bad_frame'),
    );
  }

  finished(): Promise<void> {
    return this.#turns.finished();
  }

  /** The sender gets the same answer whether or not there was room. */
  async #store(letter: Request<'store'>, router: ReplicaId): Promise<void> {
    const { store, registry } = this.parts;
    const outcome = await store.store(letter).catch((error: unknown) => {
      if (error instanceof EngineFullError) return 'relay_full' as const;
      throw error;
    });
    this.#reply(router, letter.request);
    if (outcome !== 'stored') return this.#drops.count(outcome);
    this.#stored.count();

    const endpoint = registry.endpointOf(letter.recipient);
    const presence = await registry.presences.get(endpoint);
    if (presence) {
      this.#routers.send(presence.router, 'announce', { endpoint, boxIds: letter.boxId, answersList: false });
    }
    if (!presence || !this.#routers.members.includes(presence.router)) this.parts.wakeups.wake(endpoint);
  }

  async #remove(request: Request<'remove'>, router: ReplicaId): Promise<void> {
    await this.parts.store.remove(request, request.messageId);
    this.#reply(router, request.request);
  }

  async #read(request: Request<'read'>, router: ReplicaId): Promise<void> {
    const entries = await this.parts.store.read(request, request.after);
    const messages = entries.map(({ body }) => body);
    this.#reply(router, request.request, messages, entries.at(-1)?.cursor);
  }

  async #list({ recipient }: Request<'list'>, router: ReplicaId): Promise<void> {
    const { store, registry } = this.parts;
    const boxIds = Buffer.concat(await store.list(recipient));
    const endpoint = registry.endpointOf(recipient);
    this.#routers.send(router, 'announce', { endpoint, boxIds, answersList: true });
  }

  #reply(router: ReplicaId, request: number, messages: Buffer[] = [], cursor = 0): void {
    this.#routers.send(router, 'boxReply', {
      request,
      capBytes: this.parts.store.limits.boxBytes,
      cursor,
      messages,
    });
  }

  #inTurn(key: string, work: () => Promise<void>, bytes = 0): void {
    const task = () =>
      work().catch((error: unknown) => {
        const routine = error instanceof EngineUnavailableError || error instanceof EngineFullError;
        if (routine) this.#drops.count('store_unavailable');
        else this.parts.log.error('A box request failed.', error);
      });
    if (!this.#turns.take(key, bytes, task)) this.#drops.count('backlog');
  }
}
