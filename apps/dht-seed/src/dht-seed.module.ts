import { Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Edge, hostInUrl } from '@waystation/net';
import { Health, Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { DHT_DROP_REASONS, V1Switch, V2Switch } from '@waystation/telehash-legacy';
import { ipOf, readV2Seeds, resolveV1Seeds } from './other-seeds.js';
import { loadSeedKey } from './seed-key.js';
import { SeedPort } from './seed-port.js';
import type { DhtSeedSettings } from './settings.js';

const PROTOCOLS = ['v1', 'v2'] as const;
type Protocol = (typeof PROTOCOLS)[number];

/** A balancer's name often comes to exist only after the replica behind it has started. */
const RESOLVE_RETRY_MS = 2000;
const UNRESOLVED = '--public-host does not resolve. The DHT seeds will start when it does.';

/** A TeleHash v1 seed and a Telehash v2 seed. */
@Module({})
export class DhtSeedModule implements OnApplicationBootstrap {
  readonly #ports: Record<Protocol, SeedPort>;
  #serving = false;

  constructor(
    @Inject(SETTINGS) private readonly settings: DhtSeedSettings,
    private readonly edge: Edge,
    private readonly log: Log,
    metrics: Metrics,
    health: Health,
  ) {
    const drops = metrics.drops('dht-seed', DHT_DROP_REASONS);
    const bytes = {
      in: metrics.counterBy('dht_received_bytes_total', 'UDP payload received.', 'protocol', PROTOCOLS),
      out: metrics.counterBy('dht_sent_bytes_total', 'UDP payload sent.', 'protocol', PROTOCOLS),
    };
    const portFor = (protocol: Protocol): SeedPort =>
      new SeedPort({
        drop: (reason) => drops.count(reason),
        traffic: (direction, size) => bytes[direction].count(protocol, size),
      });
    const ports = (this.#ports = { v1: portFor('v1'), v2: portFor('v2') });
    metrics.gaugeBy(
      'dht_contacts',
      'Nodes in the routing table.',
      'protocol',
      PROTOCOLS,
      (protocol) => ports[protocol].stats.contacts,
    );
    metrics.gaugeBy(
      'dht_lines',
      'Lines whose other end has proved its address.',
      'protocol',
      PROTOCOLS,
      (protocol) => ports[protocol].stats.lines,
    );
    health.check('degraded', () => (this.#serving ? [] : [UNRESOLVED]));
  }

  async onApplicationBootstrap(): Promise<void> {
    const { settings, edge, log } = this;
    const { publicHost } = settings;
    const { v1, v2 } = this.#ports;
    const v2Options = { seeds: readV2Seeds(settings.v2Seeds), key: loadSeedKey(settings.dataDir).key };
    const v1Seeds = await resolveV1Seeds(settings.v1Seeds, log);

    // A node has one address, so it has one socket.
    const [host = publicHost] = settings.host;
    for (const protocol of PROTOCOLS) {
      const port = this.#ports[protocol];
      await port.open(host, settings[`${protocol}Port`], `--${protocol}-port`);
      edge.directory.announce(`telehash-${protocol}`, `udp://${hostInUrl(publicHost)}:${port.number}`);
      edge.drain.atClose(() => port.close());
    }

    await this.#withPublicIp((ip) => {
      v1.serve((io) => new V1Switch(io, { address: { ip, port: v1.number }, seeds: v1Seeds }));
      edge.directory.publish('telehashV1', { host: publicHost, port: v1.number });
      const node = v2.serve((io) => new V2Switch(io, v2Options));
      edge.directory.publish('telehashV2', node.seedEntry({ ip, port: v2.number }));
      this.#serving = true;
    });
    if (!this.#serving) log.warn(UNRESOLVED, { publicHost });
  }

  /** Resolves after the first attempt, and goes on trying if that failed. */
  async #withPublicIp(start: (ip: string) => void): Promise<void> {
    const ip = await ipOf(this.settings.publicHost);
    if (ip) start(ip);
    else setTimeout(() => void this.#withPublicIp(start), RESOLVE_RETRY_MS).unref();
  }
}
