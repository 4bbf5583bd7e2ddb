import { lookup } from 'node:dns/promises';
import {
  type Directory,
  type Log,
  type RelayIdentity,
  type Settings,
  hostInUrl,
  listenOnEach,
  loadCertificate,
} from '@waystation/service';
import { type Path, encodeKeys, socketPath } from '@waystation/telehash';
import type { Drops } from './drops.js';
import { HttpPort } from './http-port.js';
import { Connections } from './transports/connections.js';
import { StreamListeners } from './transports/streams.js';
import type { Receiver } from './transports/transport.js';
import { UdpTransport } from './transports/udp.js';
import { WEBSOCKET_PATH } from './transports/websocket.js';

const SWEEP_MS = 1000;
/** A port that is free for TCP may be taken for UDP. */
const FREE_PORT_ATTEMPTS = 10;

export interface ListenerParts {
  readonly replica: string;
  readonly receive: Receiver;
  readonly drops: Drops;
  readonly identity: RelayIdentity;
  readonly directory: Directory;
  readonly log: Log;
}

/** Opens a gateway's ports, and publishes the paths that lead to them. */
export class Listeners {
  readonly udp: UdpTransport;
  readonly connections: Connections;
  readonly #streams: StreamListeners;
  readonly #http: HttpPort;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(
    private readonly parts: ListenerParts,
    private readonly settings: Settings,
  ) {
    const { replica, receive, drops, directory } = parts;
    this.udp = new UdpTransport(replica, receive, drops);
    this.connections = new Connections(replica, receive, drops, {
      maxConnections: settings.telehashMaxConnections,
      linkDeadlineMs: settings.telehashLinkDeadline,
      idleMs: settings.telehashLinkIdle,
    });
    this.#streams = new StreamListeners(this.connections);
    this.#http = new HttpPort(directory, this.connections);
  }

  async open(): Promise<void> {
    const { identity, directory } = this.parts;
    const paths = [...(await this.#openSockets()), ...(await this.#openHttp()), ...(await this.#openTls())];
    directory.publish('telehash', { hashname: identity.hashname, keys: encodeKeys(identity.keys), paths });
    this.#sweeper = setInterval(() => {
      this.connections.sweep(Date.now());
      this.#http.socketIo.sweep(Date.now());
    }, SWEEP_MS);
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#streams.close();
    const closed = Promise.all([this.udp.close(), this.#http.listener.close()]);
    this.connections.closeAll();
    await closed;
  }

  async #openSockets(): Promise<Path[]> {
    const port = await this.#bindUdpAndTcp(FREE_PORT_ATTEMPTS);
    this.parts.directory.announce('telehash', `${hostInUrl(this.settings.publicHost)}:${port} (UDP and TCP)`);
    return (await this.#publicIps()).flatMap((ip) => [
      socketPath('udp', ip, port),
      socketPath('tcp', ip, port),
    ]);
  }

  async #openHttp(): Promise<Path[]> {
    const { host: hosts, publicHost, telehashHttpPort } = this.settings;
    const port = await this.#http.listener.listen({
      hosts,
      port: telehashHttpPort,
      flag: '--telehash-http-port',
    });
    const url = (this.#http.url = `http://${hostInUrl(publicHost)}:${port}`);
    this.parts.directory.announce('telehash-http', `${url} (socket.io and WebSocket)`);
    return [
      { type: 'http', url },
      { type: 'ws', url: url.replace(/^http/, 'ws') + WEBSOCKET_PATH },
    ];
  }

  async #openTls(): Promise<Path[]> {
    const { host: hosts, publicHost, telehashTlsPort } = this.settings;
    const certificate = loadCertificate(this.settings);
    if (!certificate) return [];
    const place = { hosts, port: telehashTlsPort, flag: '--telehash-tls-port' };
    const port = await listenOnEach(
      place,
      async (host, port) => (await this.#streams.listenTls(host, port, certificate)).port,
    );
    this.parts.directory.announce('telehash-tls', `${hostInUrl(publicHost)}:${port}`);
    return [{ type: 'tls', host: publicHost, port }];
  }

  async #bindUdpAndTcp(attempts: number): Promise<number> {
    const place = { hosts: this.settings.host, port: this.settings.telehashPort, flag: '--telehash-port' };
    try {
      return await listenOnEach(place, async (host, port) => {
        const bound = await this.#streams.listenTcp(host, port);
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
    try {
      const found = await Promise.all([publicHost, ...others].map((host) => lookup(host, { all: true })));
      return [...new Set(found.flat().map(({ address }) => address))];
    } catch {
      this.parts.log.warn('--public-host does not resolve, so no UDP or TCP path is published.', {
        publicHost,
      });
      return [];
    }
  }
}
