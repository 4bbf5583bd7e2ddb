import type { ServerResponse } from 'node:http';
import type { Origin } from '@waystation/net';
import { monotonicMs } from '@waystation/telehash';
import type { WebSocket } from 'ws';
import type { ClientConnection, ClientConnections, Framing } from './connections.js';
import { FRAME, decodeEvent, encodeEvent, encodePayload } from './socket-io-wire.js';

export const PING = { pingInterval: 25_000, pingTimeout: 60_000 };

/** One socket.io client. It starts by polling, and then most often moves to a WebSocket. */
export class SocketIoSession implements Framing {
  /** Undefined if the gateway had no room for it. */
  readonly connection: ClientConnection | undefined;
  /** A client sends one body at a time, which bounds what it can make us buffer. */
  posting = false;
  #queue: string[] = [];
  #queuedBytes = 0;
  #poll: ServerResponse | undefined;
  #webSocket: WebSocket | undefined;
  #state: 'polling' | 'upgrading' | 'upgraded' | 'closed' = 'polling';

  constructor(
    private readonly connections: ClientConnections,
    origin: Origin,
    private readonly forget: () => void,
  ) {
    this.connection = connections.open('http', origin, this);
  }

  get unsentBytes(): number {
    return this.#queuedBytes + (this.#webSocket?.bufferedAmount ?? 0);
  }

  write(wire: Buffer): void {
    this.send(encodeEvent(wire));
  }

  send(frame: string): void {
    if (this.#state === 'upgraded') return this.#webSocket?.send(frame);
    this.#queue.push(frame);
    if (this.#queue.length === 1 && this.#poll) process.nextTick(() => this.#flush());
    this.#queuedBytes += frame.length;
  }

  destroy(): void {
    if (this.#state === 'closed') return;
    this.#state = 'closed';
    this.#queue = [FRAME.close];
    this.#flush();
    this.#webSocket?.terminate();
    if (this.connection) this.connections.closed(this.connection);
    this.forget();
  }

  /** Holds the response until there is something to send. False if one is held already. */
  poll(response: ServerResponse): boolean {
    if (this.#poll || this.#state === 'upgraded') return false;
    this.#poll = response;
    // It closes once answered. If it closes before, the client has gone.
    response.once('close', () => this.#poll === response && this.destroy());
    if (this.#state === 'upgrading') this.send(FRAME.noop);
    this.#flush();
    return true;
  }

  /** Without `upgraded`, frames go by polling until the client has tried the socket. False if there is one already. */
  attach(webSocket: WebSocket, upgraded: boolean): boolean {
    if (this.#webSocket) return false;
    this.#webSocket = webSocket;
    if (upgraded) this.#state = 'upgraded';
    webSocket.on('message', (message: Buffer) => {
      if (this.#state === 'upgraded') this.receive(message.toString());
      else this.#negotiate(webSocket, message.toString());
    });
    webSocket.on('ping', () => this.connection && this.connections.keepsUp(this.connection));
    webSocket.on('close', () => {
      if (this.#state === 'upgraded') return this.destroy();
      this.#webSocket = undefined;
      if (this.#state === 'upgrading') this.#state = 'polling';
    });
    return true;
  }

  receive(frame: string): void {
    const { connection, connections } = this;
    if (!connection || this.#state === 'closed' || !connections.keepsUp(connection)) return;
    connection.heardAtMs = monotonicMs();
    if (frame === FRAME.ping) return this.send(FRAME.pong);
    if (frame === FRAME.close || frame === FRAME.disconnect) return this.destroy();
    const event = decodeEvent(frame);
    if (!event) return connections.drops.count('malformed');
    if (event.ackId) this.send(`${FRAME.ack}${event.ackId}[]`);
    connections.receive(connection, event.wire);
  }

  #negotiate(webSocket: WebSocket, frame: string): void {
    if (this.#state === 'polling' && frame === `${FRAME.ping}probe`) {
      this.#state = 'upgrading';
      webSocket.send(`${FRAME.pong}probe`);
      // The client goes on only once its poll has come back.
      if (this.#poll) this.send(FRAME.noop);
    } else if (this.#state === 'upgrading' && frame === FRAME.upgrade) {
      this.#flush();
      this.#state = 'upgraded';
      for (const queued of this.#takeQueue()) webSocket.send(queued);
    } else webSocket.terminate();
  }

  #flush(): void {
    const poll = this.#poll;
    if (!poll || this.#queue.length === 0) return;
    this.#poll = undefined;
    poll.end(encodePayload(this.#takeQueue()));
  }

  #takeQueue(): string[] {
    const frames = this.#queue;
    this.#queue = [];
    this.#queuedBytes = 0;
    return frames;
  }
}
