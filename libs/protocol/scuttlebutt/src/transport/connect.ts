// From a socket, or an address, to a peer.
import { createConnection } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocket, createWebSocketStream } from 'ws';
import { feedId } from '../feeds/ids.js';
import { type SsbAddress, formatLocation, parseAddresses } from './address.js';
import {
  HandshakeError,
  type HandshakeIo,
  type HandshakeResult,
  MAIN_NETWORK_KEY,
  handshakeAsClient,
  handshakeAsServer,
} from './handshake.js';
import type { SsbIdentity } from './identity.js';
import { type PeerOptions, SsbPeer } from './rpc/peer.js';

/** The time for a handshake. Stock peers allow 5 seconds. A phone on a poor network may need more. */
export const HANDSHAKE_LIMIT_MS = 15_000;
/** The largest WebSocket message. One holds at most all that a connection may have waiting. */
const MAX_WEBSOCKET_MESSAGE_BYTES = 10 * 1024 * 1024;

/** Unread bytes at which a handshake pauses its socket. No step is this long, so the peer is running ahead. */
const MAX_UNREAD_HANDSHAKE_BYTES = 1024;

export interface ConnectOptions extends PeerOptions {
  readonly identity: SsbIdentity;
  /** Default: the main network's. */
  readonly networkKey?: Buffer;
  readonly handshakeLimitMs?: number;
}

export interface SsbAcceptOptions extends ConnectOptions {
  /** Asked once the client has proved its id. Default: everyone is admitted. */
  readonly admits?: (id: string) => boolean | Promise<boolean>;
}

/** Dials the first alternative of a multiserver address that is TCP or WebSocket. */
export async function connect(address: string | SsbAddress, options: ConnectOptions): Promise<SsbPeer> {
  const [target] = typeof address === 'string' ? parseAddresses(address) : [address];
  if (!target) throw new TypeError('Not a multiserver address such as net:HOST:PORT~shs:KEY.');
  const socket =
    target.transport === 'net'
      ? createConnection({ host: target.host, port: target.port, noDelay: true })
      : overWebSocket(new WebSocket(formatLocation(target), { maxPayload: MAX_WEBSOCKET_MESSAGE_BYTES }));
  return connectOver(socket, target.publicKey, options);
}

/** Acts as the client on any byte stream, such as a tunnel. */
export function connectOver(socket: Duplex, serverKey: Buffer, options: ConnectOptions): Promise<SsbPeer> {
  const { identity, networkKey = MAIN_NETWORK_KEY } = options;
  return establish(socket, options, (io) => handshakeAsClient(io, identity, networkKey, serverKey));
}

/** Acts as the server on any byte stream. Rejects with a `HandshakeError`, and then the socket is destroyed. */
export function accept(socket: Duplex, options: SsbAcceptOptions): Promise<SsbPeer> {
  const { identity, networkKey = MAIN_NETWORK_KEY, admits } = options;
  return establish(socket, options, (io) =>
    handshakeAsServer(io, identity, networkKey, (key) => admits?.(feedId(key)) ?? true),
  );
}

export function overWebSocket(webSocket: WebSocket): Duplex {
  const stream = createWebSocketStream(webSocket);
  // Left alone, the stream would outlive its WebSocket until someone wrote to it.
  return stream.once('end', () => stream.destroy());
}

async function establish(
  socket: Duplex,
  options: ConnectOptions,
  handshake: (io: HandshakeIo) => Promise<HandshakeResult>,
): Promise<SsbPeer> {
  let received: Buffer = Buffer.alloc(0);
  let cause: unknown;
  let wake: (() => void) | undefined;
  const onData = (chunk: Buffer): void => {
    received = received.length > 0 ? Buffer.concat([received, chunk]) : chunk;
    if (received.length > MAX_UNREAD_HANDSHAKE_BYTES) socket.pause();
    wake?.();
  };
  const onClose = (): void => wake?.();
  const assertOpen = (): void => {
    if (socket.destroyed) throw new HandshakeError('handshake_unfinished', { cause });
  };
  const read = async (length: number): Promise<Buffer> => {
    while (received.length < length) {
      assertOpen();
      await new Promise<void>((resolve) => {
        wake = resolve;
      });
    }
    const piece = Buffer.from(received.subarray(0, length));
    received = received.subarray(length);
    return piece;
  };
  socket
    .on('error', (error) => {
      cause = error;
    })
    .on('close', onClose)
    .on('data', onData)
    .resume();
  const limit = setTimeout(() => socket.destroy(), options.handshakeLimitMs ?? HANDSHAKE_LIMIT_MS);
  try {
    const session = await handshake({ read, write: (bytes) => void socket.write(bytes) });
    assertOpen();
    socket.off('data', onData).off('close', onClose).pause();
    if (received.length > 0) socket.unshift(received);
    received = Buffer.alloc(0);
    const peer = new SsbPeer(socket, session, options);
    // The socket flows from the next tick, so the caller has the peer before its first call is served.
    socket.resume();
    return peer;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(limit);
  }
}
