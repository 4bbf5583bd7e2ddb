import { once } from 'node:events';
import { type IncomingMessage, type RequestListener, type Server, createServer } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import type { AddressInfo, Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { PoolUsage } from '@waystation/observe';
import { hostInUrl } from '../address.js';
import type { Edge } from '../edge.js';
import { WELL_KNOWN_PATH } from '../well-known/document.js';
import { HttpConnections } from './http-connections.js';
import { ACCEPT_BACKLOG, type ListenAddress, listenOnEach } from './listen-on-each.js';

const SERVER_OPTIONS = {
  headersTimeout: 10_000,
  // Enough for a 500 KB chunk at 100 kbit/s.
  requestTimeout: 60_000,
  connectionsCheckingInterval: 2000,
  // Longer than the minute for which most balancers keep an idle connection, so that they close first.
  keepAliveTimeout: 75_000,
};
const HTTPS_OPTIONS = { ...SERVER_OPTIONS, handshakeTimeout: SERVER_OPTIONS.headersTimeout };
/** Ends a connection whose client has stopped reading. It is longer than any long poll. */
const STALL_LIMIT_MS = 90_000;
const DRAIN_LIMIT_MS = 10_000;
const DRAIN_POLL_MS = 25;

export interface HttpService {
  readonly request: RequestListener;
  /** Whoever takes an upgraded socket must close it. */
  readonly upgrade?: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  readonly maxConnections: number;
  /** A connection was taken from the kernel's queue. Under TLS its socket is not given, since it is not the one that is read. */
  readonly accepted?: (socket: Socket | undefined) => void;
  /** A connection was refused, or closed to make room for another. */
  readonly refused: () => void;
}

/** A public HTTP port, on bare node:http for speed. It serves the well-known document and hands on the rest. */
export class HttpListener {
  readonly servers: Server[] = [];
  readonly #connections: HttpConnections;

  constructor(
    private readonly edge: Edge,
    private readonly service: HttpService,
  ) {
    this.#connections = new HttpConnections(service.maxConnections, service.refused);
  }

  get usage(): PoolUsage {
    return this.#connections.pool;
  }

  listen(place: ListenAddress): Promise<number> {
    const { certificate } = this.edge;
    return listenOnEach(place, async (host, port) => {
      const server = certificate
        ? certificate.keepCurrent(createHttpsServer({ ...HTTPS_OPTIONS, ...certificate.pair }, this.#route))
        : createServer(SERVER_OPTIONS, this.#route);
      // Left alone, Node would invite the body before the handler could refuse its length.
      server.on('checkContinue', this.#route);
      if (this.service.upgrade) server.on('upgrade', this.#upgrade);
      server.on('connection', (socket: Socket) => {
        this.service.accepted?.(certificate ? undefined : socket);
        this.#connections.accept(socket);
      });
      server.timeout = STALL_LIMIT_MS;
      await once(
        server.listen({ host, port, ipv6Only: place.hosts.length > 1, backlog: ACCEPT_BACKLOG }),
        'listening',
      );
      // An error now is one such as running out of file descriptors.
      server.on('error', this.service.refused);
      this.servers.push(server);
      return (server.address() as AddressInfo).port;
    });
  }

  urlAt(host: string, port: number): string {
    return `${this.edge.certificate ? 'https' : 'http'}://${hostInUrl(host)}:${port}`;
  }

  /** Lets requests under way finish, for a while. */
  async close(): Promise<void> {
    await Promise.all(this.servers.map(drain));
  }

  readonly #upgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    this.#connections.noteUpgrade(request, this.edge.proxies.originOf(request));
    this.service.upgrade?.(request, socket, head);
  };

  readonly #route: RequestListener = (request, response) => {
    this.#connections.noteRequest(request, response);
    // A connection that is kept alive would never go back through the balancer.
    if (this.edge.drain.begun) response.shouldKeepAlive = false;
    if (request.method !== 'GET' || request.url?.split('?')[0] !== WELL_KNOWN_PATH) {
      return this.service.request(request, response);
    }
    response.writeHead(200, {
      'Content-Type': 'application/json',
      'Access-Control-Allow-Origin': '*',
      ...this.edge.directory.headers,
    });
    response.end(JSON.stringify(this.edge.directory.document));
  };
}

async function drain(server: Server): Promise<void> {
  const poll = setInterval(() => server.closeIdleConnections(), DRAIN_POLL_MS);
  const limit = setTimeout(() => server.closeAllConnections(), DRAIN_LIMIT_MS);
  await new Promise((resolve) => server.close(resolve));
  clearInterval(poll);
  clearTimeout(limit);
}
