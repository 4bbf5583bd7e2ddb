import { lookup } from 'node:dns/promises';
import { type BeforeApplicationShutdown, Inject, Module, type OnApplicationBootstrap } from '@nestjs/common';
import { Engine } from '@waystation/engine';
import {
  Directory,
  Health,
  HttpListener,
  Log,
  Metrics,
  RelayIdentity,
  SETTINGS,
  type Settings,
  hostInUrl,
  listenOnEach,
} from '@waystation/service';
import { encodeKeys, socketPath } from '@waystation/telehash';
import { GATEWAY, ROUTER, Registry } from '@waystation/telehash-cluster';
import { DROP_REASONS } from './drops.js';
import { Gateway } from './gateway.js';
import { TcpTransport } from './tcp-transport.js';
import type { Receiver } from './transport.js';
import { UdpTransport } from './udp-transport.js';

const SWEEP_MS = 1000;
/** A port that is free for TCP may be taken for UDP. */
const FREE_PORT_ATTEMPTS = 10;

@Module({})
export class GatewayModule implements OnApplicationBootstrap, BeforeApplicationShutdown {
  readonly #udp: UdpTransport;
  readonly #tcp: TcpTransport;
  readonly #http: HttpListener;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    @Inject(SETTINGS) private readonly settings: Settings,
    private readonly engine: Engine,
    private readonly identity: RelayIdentity,
    private readonly directory: Directory,
    private readonly log: Log,
    metrics: Metrics,
    health: Health,
  ) {
    const drops = metrics.drops(GATEWAY.role, DROP_REASONS);
    const packets = metrics.counter('telehash_bridged_packets_total', 'Packets bridged between endpoints.');
    const bytes = metrics.counter('telehash_bridged_bytes_total', 'Bytes bridged between endpoints.');
    metrics.gauge('telehash_connections', 'Open telehash connections.', () => this.#tcp.connections);
    health.check('degraded', () =>
      engine.roster.members(ROUTER.role).length > 0 ? [] : ['no router is running'],
    );

    const receive: Receiver = (wire, from) => gateway.receive(wire, from);
    const limits = { maxConnections: settings.telehashMaxConnections, idleMs: settings.telehashLinkIdle };
    this.#udp = new UdpTransport(engine.bus.self, receive, drops);
    this.#tcp = new TcpTransport(engine.bus.self, receive, drops, limits);
    this.#http = new HttpListener(directory, (_request, response) => response.writeHead(404).end());
    const gateway = new Gateway(
      {
        engine,
        registry: new Registry(engine.keys, identity.secret),
        drops,
        transports: { udp: this.#udp, tcp: this.#tcp },
        bridged(length) {
          packets.count();
          bytes.count(length);
        },
      },
      settings.telehashRouteTtl,
    );
  }

  async onApplicationBootstrap(): Promise<void> {
    const { host: hosts, publicHost, telehashHttpPort } = this.settings;
    const port = await this.#listen(FREE_PORT_ATTEMPTS);
    const httpPort = await this.#http.listen({ hosts, port: telehashHttpPort, flag: '--telehash-http-port' });
    this.#sweeper = setInterval(() => this.#tcp.sweep(Date.now()), SWEEP_MS);
    await this.engine.roster.join(GATEWAY.role);

    const ips = await this.#publicIps();
    this.directory.publish('telehash', {
      hashname: this.identity.hashname,
      keys: encodeKeys(this.identity.keys),
      paths: ips.flatMap((ip) => [socketPath('udp', ip, port), socketPath('tcp', ip, port)]),
    });
    this.directory.announce('telehash', `${hostInUrl(publicHost)}:${port} (UDP and TCP)`);
    this.directory.announce('telehash-http', `http://${hostInUrl(publicHost)}:${httpPort}`);
  }

  async beforeApplicationShutdown(): Promise<void> {
    clearInterval(this.#sweeper);
    await this.engine.roster.leave(GATEWAY.role);
    await Promise.all([this.#udp.close(), this.#tcp.close(), this.#http.close()]);
  }

  async #listen(attempts: number): Promise<number> {
    const place = { hosts: this.settings.host, port: this.settings.telehashPort, flag: '--telehash-port' };
    try {
      return await listenOnEach(place, async (host, port) => {
        const bound = await this.#tcp.listen(host, port);
        await this.#udp.listen(bound.address, bound.port);
        return bound.port;
      });
    } catch (error) {
      await Promise.all([this.#udp.close(), this.#tcp.close()]);
      if (place.port !== 0 || attempts === 1) throw error;
      return this.#listen(attempts - 1);
    }
  }

  /** A path holds an IP address, never a name. */
  async #publicIps(): Promise<string[]> {
    const { publicHost } = this.settings;
    try {
      return (await lookup(publicHost, { all: true })).map(({ address }) => address);
    } catch {
      this.log.warn('--public-host does not resolve, so no telehash paths are published.', { publicHost });
      return [];
    }
  }
}
