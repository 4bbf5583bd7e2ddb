// The HTTP side of socket.io 1.x, which is telehash's `http` transport.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { randomBytes } from '@waystation/crypto';
import { type TrustedProxies, addressGroup } from '@waystation/net';
import { MAX_PACKET_BYTES } from '@waystation/telehash';
import { WebSocketServer } from 'ws';
import type { ClientConnections } from './connections.js';
import { PING, SocketIoSession } from './socket-io-session.js';
import { FRAME, decodePayload } from './socket-io-wire.js';
import { watchErrors } from './websocket.js';

export const SOCKET_IO_PATH = '/socket.io/';

const SESSION_ID_BYTES = 15;
/** The largest frame: a packet and its wrapping. JSON spells a byte in up to six characters. */
const MAX_FRAME_BYTES = 6 * MAX_PACKET_BYTES + 64;
/** The largest POST body. A polling client sends all that it has queued in one body, and stock peers queue whole bursts. */
const MAX_BODY_BYTES = { unlinked: 64 * 1024, linked: 1024 * 1024 };

export class SocketIoListener {
  readonly #sessions = new Map<string, SocketIoSession>();
  readonly #server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_FRAME_BYTES,
  });

  constructor(
    private readonly connections: ClientConnections,
    private readonly proxies: TrustedProxies,
  ) {}

  serve(request: IncomingMessage, response: ServerResponse, query: URLSearchParams): void {
    // Browsers poll with credentials, which rules out "*". We set and read no cookie, so any origin may.
    response.setHeader('Access-Control-Allow-Origin', request.headers.origin ?? '*');
    response.setHeader('Access-Control-Allow-Credentials', 'true');
    response.setHeader('Content-Type', 'text/plain; charset=UTF-8');
    response.setHeader('Cache-Control', 'no-store');
    if (request.method === 'OPTIONS') {
      response.writeHead(204, { 'Access-Control-Allow-Headers': 'Content-Type' }).end();
      return;
    }
    if (query.get('transport') !== 'polling' || query.has('j')) return this.#refuse(response, 'malformed');

    const id = query.get('sid');
    if (id === null && request.method === 'GET') {
      const session = this.#open(request, ['websocket']);
      if (!session?.poll(response)) response.writeHead(503).end();
      return;
    }
    const session = this.#sessions.get(id ?? '');
    if (!session) return this.#refuse(response, 'connection_gone');
    if (request.method === 'POST' && !session.posting) return this.#read(request, response, session);
    if (request.method !== 'GET' || !session.poll(response)) this.#refuse(response, 'malformed');
  }

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer, query: URLSearchParams): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      watchErrors(webSocket, this.connections);
      const id = query.get('sid');
      if (id === null) {
        if (!this.#open(request, [], (session) => session.attach(webSocket, true))) webSocket.terminate();
        return;
      }
      if (this.#sessions.get(id)?.attach(webSocket, false)) return;
      this.connections.drops.count('connection_gone');
      webSocket.terminate();
    });
  }

  /** Ends the sessions whose client has stopped pinging. A poller has no socket whose end would show that. */
  sweep(nowMs: number): void {
    for (const session of this.#sessions.values()) {
      if (nowMs - (session.connection?.heardAtMs ?? 0) < PING.pingInterval + PING.pingTimeout) continue;
      this.connections.drops.count('idle_connection');
      session.destroy();
    }
  }

  #open(
    request: IncomingMessage,
    upgrades: string[],
    prepare?: (session: SocketIoSession) => void,
  ): SocketIoSession | undefined {
    const sid = randomBytes(SESSION_ID_BYTES).toString('base64url');
    const session = new SocketIoSession(this.connections, this.proxies.originOf(request), () =>
      this.#sessions.delete(sid),
    );
    if (!session.connection) return undefined;
    this.#sessions.set(sid, session);
    prepare?.(session);
    session.send(FRAME.open + JSON.stringify({ sid, upgrades, ...PING }));
    session.send(FRAME.connect);
    return session;
  }

  #read(request: IncomingMessage, response: ServerResponse, session: SocketIoSession): void {
    const length = Number(request.headers['content-length']);
    if (!(length <= MAX_BODY_BYTES[session.connection?.linked ? 'linked' : 'unlinked'])) {
      return this.#refuse(response, 'too_large');
    }
    session.posting = true;
    if (request.headers.expect) response.writeContinue();
    const parts: Buffer[] = [];
    const { bodyBytes } = this.connections;
    const address = addressGroup(session.connection?.address.ip ?? '');
    let fits = true;
    const body = {
      progressAtMs: 0,
      abandon(): void {
        fits = false;
        request.destroy();
      },
    };
    // Room is taken as bytes come. Were it kept for a stated length, a few bare headers could take it all.
    request.on('data', (part: Buffer) => {
      body.progressAtMs = performance.now();
      if (fits && bodyBytes.take(body, address, part.length)) parts.push(part);
      else body.abandon();
    });
    request.on('close', () => {
      session.posting = false;
      bodyBytes.release(body);
      if (!fits) return this.#refuse(response, 'connection_limit');
      const frames = request.complete ? decodePayload(Buffer.concat(parts)) : undefined;
      if (!frames) return this.#refuse(response, 'malformed');
      response.end('ok');
      for (const frame of frames) session.receive(frame);
    });
  }

  #refuse(
    response: ServerResponse,
    reason: 'malformed' | 'too_large' | 'connection_gone' | 'connection_limit',
  ): void {
    this.connections.drops.count(reason);
    response.writeHead(400, { Connection: 'close' }).end();
  }
}
