import { lookup } from 'node:dns/promises';
import type { RelayIdentity } from '@waystation/identity';
import { type Edge, hostInUrl, listenOnEach } from '@waystation/net';
import type { Log } from '@waystation/observe';
import { type Path, encodeKeys, socketPath } from '@waystation/telehash';
import type { Drops } from './drops.js';
import { HttpPort } from './http-port.js';
import type { GatewaySettings } from './settings.js';
import { Connections } from './transports/connections.js';
import { StreamListeners } from './transports/streams.js';
import type { Receiver } from './transports/transport.js';
import { UdpTransport } from './transports/udp.js';
import { WEBSOCKET_PATH } from './transports/websocket.js';

const SWEEP_MS = 1000;
/** A balancer's name often comes to exist only after the replicas behind it have started. */
const RESOLVE_RETRY_MS = 2000;
/** A port that is free for TCP may be taken for UDP. */
const FREE_PORT_ATTEMPTS = 10;

export interface ListenerParts {
  readonly replica: string;
  readonly receive: Receiver;
  readonly drops: Drops;
  readonly identity: RelayIdentity;
  readonly edge: Edge;
  readonly log: Log;
}

/** Opens a gateway's ports, and publishes the paths that lead to them. */
export class Listeners {
  readonly udp: UdpTransport;
  readonly connections: Connections;
  /** Of UDP and TCP, once they are open. */
  port = 0;
  /** Whether the public host has given the addresses for the UDP and TCP paths. */
  resolved = false;
  readonly #streams: StreamListeners;
  readonly #http: HttpPort;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly parts: ListenerParts,
    private readonly settings: GatewaySettings,
  ) {
    const { replica, receive, drops, edge } = parts;
    this.udp = new UdpTransport(replica, receive, drops);
    this.connections = new Connections(replica, receive, drops, {
      maxConnections: settings.telehashMaxConnections,
      linkDeadlineMs: settings.telehashLinkDeadline,
      idleMs: settings.telehashLinkIdle,
    });
    this.#streams = new StreamListeners(this.connections, edge);
    this.#http = new HttpPort(edge, this.connections);
  }

  async open(): Promise<void> {
    const { edge, log } = this.parts;
    const { publicHost } = this.settings;
    this.port = await this.#bindUdpAndTcp(FREE_PORT_ATTEMPTS);
    edge.directory.announce('telehash', `${hostInUrl(publicHost)}:${this.port} (UDP and TCP)`);
    await this.#publish([...(await this.#openHttp()), ...(await this.#openTls())]);
    if (!this.resolved) {
      log.warn('--public-host does not resolve. The UDP and TCP paths will be published when it does.', {
        publicHost,
      });
    }
    this.#sweeper = setInterval(() => {
      this.connections.sweep(Date.now());
      this.#http.socketIo.sweep(Date.now());
    }, SWEEP_MS);
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#streams.close();
    await Promise.all([this.#http.listener.close(), this.connections.closeAll(this.parts.edge.drain)]);
    await this.udp.close();
  }

  async #publish(namedPaths: Path[]): Promise<void> {
    const { identity, edge } = this.parts;
    const ips = await this.#publicIps().catch(() => []);
    const paths = [
      ...ips.flatMap((ip) => [socketPath('udp', ip, this.port), socketPath('tcp', ip, this.port)]),
      ...namedPaths,
    ];
    edge.directory.publish('telehash', {
      hashname: identity.hashname,
      keys: encodeKeys(identity.keys),
      paths,
    });
    this.resolved = ips.length > 0;
    if (!this.resolved) setTimeout(() => void this.#publish(namedPaths), RESOLVE_RETRY_MS).unref();
  }

  async #openHttp(): Promise<Path[]> {
    const { host: hosts, publicHost, telehashHttpPort, telehashHttpUrl } = this.settings;
    const port = await this.#http.listener.listen({
      hosts,
      port: telehashHttpPort,
      flag: '--telehash-http-port',
    });
    const direct = this.#http.listener.urlAt(publicHost, port);
    this.parts.edge.directory.announce('telehash-http', `${direct} (socket.io and WebSocket)`);
    const url = (this.#http.url = telehashHttpUrl ?? direct);
    return [
      { type: 'http', url },
      { type: 'ws', url: url.replace(/^http/, 'ws') + WEBSOCKET_PATH },
    ];
  }

  async #openTls(): Promise<Path[]> {
    const { host: hosts, publicHost, telehashTlsPort } = this.settings;
    const { tls } = this.#streams;
    if (!tls) return [];
    const place = { hosts, port: telehashTlsPort, flag: '--telehash-tls-port' };
    const port = await listenOnEach(place, async (host, port) => (await tls.listen(host, port)).port);
    this.parts.edge.directory.announce('telehash-tls', `${hostInUrl(publicHost)}:${port}`);
    return [{ type: 'tls', host: publicHost, port }];
  }

  async #bindUdpAndTcp(attempts: number): Promise<number> {
    const place = { hosts: this.settings.host, port: this.settings.telehashPort, flag: '--telehash-port' };
    try {
      return await listenOnEach(place, async (host, port) => {
        const bound = await this.#streams.tcp.listen(host, port);
        await this.udp.listen(bound.address, bound.port);
        return bound.port;
      });
    } catch (error) {
      this.#streams.close();
      await this.udp.close();
      if (place.port !== 0 || attempts === 1) throw error;
      return this.#bindUdpAndTcp(attempts - 1);
    }
  }

  /** A UDP or TCP path holds an IP address, never a name. Unless another name is given, each host has its paths. */
  async #publicIps(): Promise<string[]> {
    const { publicHost, host: hosts } = this.settings;
    const others = publicHost === hosts[0] ? hosts.filter((host) => host !== '::' && host !== '0.0.0.0') : [];
    const found = await Promise.all([publicHost, ...others].map((host) => lookup(host, { all: true })));
    return [...new Set(found.flat().map(({ address }) => address))];
  }
}
