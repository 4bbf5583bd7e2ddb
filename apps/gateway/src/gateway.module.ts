import { type BeforeApplicationShutdown, Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import { Directory, Health, Log, Metrics, RelayIdentity, SETTINGS, type Settings } from '@waystation/service';
import { GATEWAY, ROUTER, Registry } from '@waystation/telehash-cluster';
import { DROP_REASONS } from './drops.js';
import { Gateway } from './gateway.js';
import { Listeners } from './listeners.js';
import type { Receiver } from './transports/transport.js';

@Module({})
export class GatewayModule implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #listeners: Listeners;

  constructor(
    @Inject(SETTINGS) settings: Settings,
    private readonly engine: Engine,
    identity: RelayIdentity,
    directory: Directory,
    log: Log,
    metrics: Metrics,
    health: Health,
  ) {
    const drops = metrics.drops(GATEWAY.role, DROP_REASONS);
    const packets = metrics.counter('telehash_bridged_packets_total', 'Packets bridged between endpoints.');
    const bytes = metrics.counter('telehash_bridged_bytes_total', 'Bytes bridged between endpoints.');
    metrics.gauge('telehash_connections', 'Open telehash connections.', () => connections.size);
    health.check('degraded', () =>
      engine.roster.members(ROUTER.role).length > 0 ? [] : ['no router is running'],
    );

    const receive: Receiver = (wire, from) => gateway.receive(wire, from);
    this.#listeners = new Listeners(
      { replica: engine.bus.self, receive, drops, identity, directory, log },
      settings,
    );
    const { udp, connections } = this.#listeners;
    const gateway = new Gateway(
      {
        engine,
        registry: new Registry(engine.keys, identity.secret),
        drops,
        transports: { udp, tcp: connections, tls: connections, ws: connections, http: connections },
        bridged(length) {
          packets.count();
          bytes.count(length);
        },
      },
      settings.telehashRouteTtl,
    );
  }

  async onApplicationBootstrap(): Promise<void> {
    await this.#listeners.open();
    await this.engine.roster.join(GATEWAY.role);
  }

  async beforeApplicationShutdown(): Promise<void> {
    await this.engine.roster.leave(GATEWAY.role);
    await this.#listeners.close();
  }
}
