import { type BeforeApplicationShutdown, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Access } from '@waystation/access';
import { Engine } from '@waystation/engine';
import { Edge } from '@waystation/net';
import { Metrics, type PoolUsage } from '@waystation/observe';
import { monotonicMs } from '@waystation/telehash';
import { ROUTER } from '@waystation/telehash-cluster';
import { RouterLinkTable } from './links/link-table.js';
import { Router, SWEEP_MS, TICK_MS } from './router.js';

/** Starts and stops the router: its timers, its gauges and its place on the roster. */
@Injectable()
export class RouterService implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #timers: NodeJS.Timeout[] = [];

  constructor(
    private readonly router: Router,
    private readonly engine: Engine,
    links: RouterLinkTable,
    access: Access,
    metrics: Metrics,
    { drain }: Edge,
  ) {
    metrics.gauge('telehash_links', 'Endpoints linked to this router.', () => links.liveCount);
    metrics.gauge(
      'telehash_handshake_backlog',
      'Handshakes and takeovers that wait their turn.',
      () => router.backlog.length,
    );
    for (const name of Object.keys(router.pools)) {
      metrics.watchPool(name, () => router.pools[name] as PoolUsage);
    }
    drain.handsOver(engine.roster, ROUTER.role, () => links.liveCount === 0);
    access.onChange(() => router.accessChanged());
  }

  async onApplicationBootstrap(): Promise<void> {
    this.engine.onRecovered(() => this.router.storeRecovered(monotonicMs()));
    this.#timers.push(
      setInterval(() => this.router.tick(monotonicMs()), TICK_MS),
      setInterval(() => this.router.sweep(monotonicMs()), SWEEP_MS),
    );
    await this.engine.roster.join(ROUTER.role);
  }

  /** The links' records stay, so that their bridges go on working. */
  async beforeApplicationShutdown(): Promise<void> {
    await this.engine.roster.leave(ROUTER.role);
    for (const timer of this.#timers) clearInterval(timer);
  }
}
