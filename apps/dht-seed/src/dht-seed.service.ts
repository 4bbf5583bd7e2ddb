import { Inject, Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { Edge } from '@waystation/net';
import { Health, Log } from '@waystation/observe';
import { SETTINGS } from '@waystation/settings';
import { V1Switch, V2Switch } from '@waystation/telehash-legacy';
import { ipOf, readV2Seeds, resolveV1Seeds } from './other-seeds.js';
import { loadSeedKey } from './seed-key.js';
import { SeedPorts } from './seed-ports.js';
import type { DhtSeedSettings } from './settings.js';

/** How often --public-host is looked up again. A balancer's name often exists only after its replica starts. */
const RESOLVE_RETRY_MS = 2000;
const UNRESOLVED = '--public-host does not resolve. The DHT seeds will start when it does.';

/** Opens the ports, and starts a switch on each once the public address is known. */
@Injectable()
export class DhtSeedService implements OnApplicationBootstrap {
  #serving = false;

  constructor(
    @Inject(SETTINGS) private readonly settings: DhtSeedSettings,
    private readonly ports: SeedPorts,
    private readonly edge: Edge,
    private readonly log: Log,
    health: Health,
  ) {
    health.check('degraded', () => (this.#serving ? [] : [UNRESOLVED]));
  }

  async onApplicationBootstrap(): Promise<void> {
    const { settings, edge, log } = this;
    const { publicHost } = settings;
    const { v1, v2 } = this.ports;
    const v2Options = { seeds: readV2Seeds(settings.v2Seeds), key: loadSeedKey(settings.dataDir).key };
    const v1Seeds = await resolveV1Seeds(settings.v1Seeds, log);

    await this.ports.open();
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
