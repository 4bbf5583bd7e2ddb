import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { Edge, hostInUrl } from '@waystation/net';
import { Health, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { monotonicMs } from '@waystation/telehash';
import { GATEWAY, ROUTER } from '@waystation/telehash-cluster';
import { Gateway } from './gateway.js';
import { GatewayListeners } from './ports/listeners.js';
import { TAKEOVER_TICK_MS } from './routing/router-pins.js';
import type { GatewaySettings } from './settings.js';

/** Starts and stops the gateway: its ports, its timer, its health checks and its place on the roster. */
@Injectable()
export class GatewayService implements OnApplicationBootstrap {
  #timer: NodeJS.Timeout | undefined;

  constructor(
    @Inject(SETTINGS) private readonly settings: GatewaySettings,
    private readonly gateway: Gateway,
    private readonly listeners: GatewayListeners,
    private readonly engine: Engine,
    edge: Edge,
    metrics: Metrics,
    health: Health,
  ) {
    metrics.gauge('telehash_connections', 'Open telehash connections.', () => listeners.connections.size);
    metrics.gauge('telehash_bridges', 'Bridge directions used in the last minute.', () =>
      gateway.routes.bridgesInUse(monotonicMs()),
    );
    metrics.watchPool('telehash_connections', listeners.connections.pool);
    metrics.watchPool('telehash_token_lookups', () => gateway.routes.lookupsAt(monotonicMs()));
    metrics.watchPool('telehash_held_packets', gateway.routes.heldPackets);
    metrics.watchPool('telehash_request_bytes', listeners.connections.bodyBytes);
    health.check('degraded', () =>
      engine.roster.members(ROUTER.role).length > 0 ? [] : ['no router is running'],
    );
    health.check('degraded', () => (listeners.resolved ? [] : ['--public-host does not resolve']));
    edge.drain.atClose(() => this.#close());
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.listeners.open();
    this.gateway.authority = `${hostInUrl(this.settings.publicHost)}:${this.listeners.port}`;
    this.#timer = setInterval(() => this.gateway.tick(monotonicMs()), TAKEOVER_TICK_MS);
    await this.engine.roster.join(GATEWAY.role);
  }

  /** It stays on the roster while it has connections, which need to hear of endpoints that move. */
  async #close(): Promise<void> {
    await this.listeners.close();
    clearInterval(this.#timer);
    await this.engine.roster.leave(GATEWAY.role);
  }
}
