import { type BeforeApplicationShutdown, Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { ClusterSecret } from '@waystation/crypto';
import { Engine } from '@waystation/engine';
import { Edge } from '@waystation/net';
import { Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { MeteredMailboxes } from '@waystation/storage';
import { BOX_CACHE, Registry } from '@waystation/telehash-cluster';
import { WakeModule, Wakeups } from '@waystation/wake';
import { BoxCache } from './box-cache.js';
import { BoxStore } from './box-store.js';
import type { BoxCacheSettings } from './settings.js';

@Module({ imports: [WakeModule] })
export class BoxCacheModule implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #cache: BoxCache;

  constructor(
    @Inject(SETTINGS) settings: BoxCacheSettings,
    private readonly engine: Engine,
    mailboxes: MeteredMailboxes,
    secret: ClusterSecret,
    wakeups: Wakeups,
    metrics: Metrics,
    log: Log,
    { drain }: Edge,
  ) {
    drain.handsOver(engine.roster, BOX_CACHE.role);
    const store = new BoxStore(engine.mailboxes, mailboxes, secret, {
      boxBytes: settings.boxSize,
      boxesPerRecipient: settings.boxesPerRecipient,
      limitsAddresses: settings.rateLimits,
      maxTtlMs: settings.boxTtl,
    });
    this.#cache = new BoxCache({
      engine,
      store,
      registry: new Registry(engine.keys, secret),
      wakeups,
      metrics,
      log,
    });
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.engine.roster.join(BOX_CACHE.role);
  }

  async beforeApplicationShutdown(): Promise<void> {
    await this.engine.roster.leave(BOX_CACHE.role);
    await this.#cache.finished();
  }
}
