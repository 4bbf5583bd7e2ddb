import { Inject, Injectable } from '@nestjs/common';
import { Edge, hostInUrl } from '@waystation/net';
import { Log, Metrics } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { DhtSeedDropCounter } from './drops.js';
import { SeedPort } from './seed-port.js';
import type { DhtSeedSettings } from './settings.js';

const PROTOCOLS = ['v1', 'v2'] as const;

/** The UDP port of each protocol, with its metrics. */
@Injectable()
export class SeedPorts {
  readonly v1: SeedPort;
  readonly v2: SeedPort;

  constructor(
    @Inject(SETTINGS) private readonly settings: DhtSeedSettings,
    private readonly edge: Edge,
    drops: DhtSeedDropCounter,
    metrics: Metrics,
    log: Log,
  ) {
    const bytes = {
      in: metrics.counterBy('dht_received_bytes_total', 'UDP payload received.', 'protocol', PROTOCOLS),
      out: metrics.counterBy('dht_sent_bytes_total', 'UDP payload sent.', 'protocol', PROTOCOLS),
    };
    const portFor = (protocol: (typeof PROTOCOLS)[number]): SeedPort =>
      new SeedPort(
        {
          drop: (reason) => drops.count(reason),
          traffic: (direction, size) => bytes[direction].count(protocol, size),
        },
        log,
      );
    this.v1 = portFor('v1');
    this.v2 = portFor('v2');
    metrics.gaugeBy(
      'dht_contacts',
      'Nodes in the routing table.',
      'protocol',
      PROTOCOLS,
      (protocol) => this[protocol].stats.contacts,
    );
    metrics.gaugeBy(
      'dht_lines',
      'Lines whose other end has proved its address.',
      'protocol',
      PROTOCOLS,
      (protocol) => this[protocol].stats.lines,
    );
  }

  /** Opens both ports, on the first host only, since a DHT node has one address. */
  async open(): Promise<void> {
    const { settings, edge } = this;
    const { publicHost } = settings;
    const [host = publicHost] = settings.host;
    for (const protocol of PROTOCOLS) {
      const port = this[protocol];
      await port.open(host, settings[`${protocol}Port`], `--${protocol}-port`);
      edge.directory.announce(`telehash-${protocol}`, `udp://${hostInUrl(publicHost)}:${port.number}`);
      edge.drain.atClose(() => port.close());
    }
  }
}
