import { Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { RelayIdentity } from '@waystation/identity';
import { Edge, hostInUrl } from '@waystation/net';
import { Health, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { EffortMeter } from '@waystation/telehash';
import { GATEWAY, ROUTER, Registry } from '@waystation/telehash-cluster';
import { DROP_REASONS } from './drops.js';
import { Gateway } from './gateway.js';
import { Listeners } from './listeners.js';
import { RESCUE_TICK_MS } from './pins.js';
import type { GatewaySettings } from './settings.js';
import type { Receiver } from './transports/transport.js';

@Module({})
export class GatewayModule implements OnApplicationBootstrap {
  readonly #listeners: Listeners;
  readonly #gateway: Gateway;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    @Inject(SETTINGS) private readonly settings: GatewaySettings,
    private readonly engine: Engine,
    identity: RelayIdentity,
    edge: Edge,
    log: Log,
    metrics: Metrics,
    health: Health,
  ) {
    const drops = metrics.drops(GATEWAY.role, DROP_REASONS);
    const packets = metrics.counter('telehash_bridged_packets_total', 'Packets bridged between endpoints.');
    const bytes = metrics.counter('telehash_bridged_bytes_total', 'Bytes bridged between endpoints.');
    metrics.gauge('telehash_connections', 'Open telehash connections.', () => connections.size);
    const received = metrics.counter('telehash_received_packets_total', 'Packets received from clients.');
    metrics.gauge('telehash_bridges', 'Bridge directions used in the last minute.', () =>
      this.#gateway.routes.bridgesInUse(Date.now()),
    );
    health.check('degraded', () =>
      engine.roster.members(ROUTER.role).length > 0 ? [] : ['no router is running'],
    );

    const receive: Receiver = (wire, from) => {
      received.count();
      this.#gateway.receive(wire, from);
    };
    this.#listeners = new Listeners(
      { replica: engine.bus.self, receive, drops, identity, edge, log },
      settings,
    );
    health.check('degraded', () => (this.#listeners.resolved ? [] : ['--public-host does not resolve']));
    edge.drain.atClose(() => this.#close());
    const { udp, connections } = this.#listeners;
    this.#gateway = new Gateway(
      {
        engine,
        registry: new Registry(engine.keys, identity.secret),
        drops,
        meter: new EffortMeter(identity.hashname),
        transports: { udp, tcp: connections, tls: connections, ws: connections, http: connections },
        bridged(length) {
          packets.count();
          bytes.count(length);
        },
      },
      {
        cipherSets: settings.telehashCipherSets,
        routeTtlMs: settings.telehashRouteTtl,
        bridgeBytesPerSecond: settings.rateLimits ? settings.telehashBridgeRate : Infinity,
      },
    );
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.#listeners.open();
    this.#gateway.authority = `${hostInUrl(this.settings.publicHost)}:${this.#listeners.port}`;
    this.#timer = setInterval(() => this.#gateway.tick(Date.now()), RESCUE_TICK_MS);
    await this.engine.roster.join(GATEWAY.role);
  }

  /** It stays on the roster while it has connections, which need to hear of endpoints that move. */
  async #close(): Promise<void> {
    await this.#listeners.close();
    clearInterval(this.#timer);
    await this.engine.roster.leave(GATEWAY.role);
  }
}
