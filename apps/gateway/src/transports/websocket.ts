// WebSocket, where one binary message is one packet.
import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { TrustedProxies } from '@waystation/net';
import { MAX_PACKET_BYTES } from '@waystation/telehash';
import { type WebSocket, WebSocketServer } from 'ws';
import type { ClientConnections, Framing } from './connections.js';

export const WEBSOCKET_PATH = '/telehash';

export class WebSocketListener {
  readonly #server = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    maxPayload: MAX_PACKET_BYTES,
  });

  constructor(
    private readonly connections: ClientConnections,
    private readonly proxies: TrustedProxies,
  ) {}

  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    this.#server.handleUpgrade(request, socket, head, (webSocket) => this.#accept(webSocket, request));
  }

  #accept(webSocket: WebSocket, request: IncomingMessage): void {
    const { connections } = this;
    watchErrors(webSocket, connections);
    const connection = connections.open(
      'ws',
      this.proxies.originOf(request),
      new WebSocketFraming(webSocket),
    );
    if (!connection) return webSocket.terminate();
    webSocket.on('message', (message: Buffer, isBinary) => {
      if (isBinary) connections.receive(connection, message);
      else connections.drops.count('malformed');
    });
    webSocket.on('ping', () => connections.keepsUp(connection));
    webSocket.on('close', () => connections.closed(connection));
  }
}

export function watchErrors(webSocket: WebSocket, { drops }: ClientConnections): void {
  webSocket.on('error', ({ code }: NodeJS.ErrnoException) => {
    drops.count(code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH' ? 'too_large' : 'malformed');
    webSocket.terminate();
  });
}

class WebSocketFraming implements Framing {
  constructor(private readonly webSocket: WebSocket) {}

  get unsentBytes(): number {
    return this.webSocket.bufferedAmount;
  }

  write(wire: Buffer): void {
    this.webSocket.send(wire);
  }

  destroy(): void {
    this.webSocket.terminate();
  }
}
