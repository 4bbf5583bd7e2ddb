// Sockets that carry packets to one far address.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { ChunkReader, toChunks } from '../chunking.js';
import { cloak, decloakInPlace } from '../cloak.js';
import type { SocketPath } from '../paths.js';
import { MAX_PACKET_BYTES } from '../wire.js';

export interface Pipe {
  send(packet: Buffer): void;
  close(): void;
}

export interface PipeListener {
  packet(packet: Buffer): void;
  /** The connection is gone. UDP has no such event. */
  lost(): void;
}

export function dial(path: SocketPath, listener: PipeListener, signal: AbortSignal): Promise<Pipe> {
  return path.type.startsWith('udp') ? dialUdp(path, listener, signal) : dialTcp(path, listener, signal);
}

function receive(wire: Buffer, listener: PipeListener): void {
  const packet = decloakInPlace(wire);
  if (packet) listener.packet(packet);
}

async function connected(socket: NodeJS.EventEmitter, pipe: Pipe, signal: AbortSignal): Promise<Pipe> {
  // Later errors are a lost datagram, or are followed by `close`.
  socket.on('error', () => undefined);
  try {
    await once(socket, 'connect', { signal });
    return pipe;
  } catch (error) {
    pipe.close();
    throw error;
  }
}

function dialUdp({ type, ip, port }: SocketPath, listener: PipeListener, signal: AbortSignal): Promise<Pipe> {
  const socket = createSocket(type === 'udp6' ? 'udp6' : 'udp4', (wire) => receive(wire, listener));
  socket.connect(port, ip);
  return connected(
    socket,
    { send: (packet) => socket.send(cloak(packet)), close: () => socket.close() },
    signal,
  );
}

/** Sends plain packets, because stock peers ignore cloaked ones on TCP. */
function dialTcp({ ip, port }: SocketPath, listener: PipeListener, signal: AbortSignal): Promise<Pipe> {
  const socket = connect({ host: ip, port, noDelay: true });
  const reader = new ChunkReader(MAX_PACKET_BYTES);
  socket.on('data', (bytes: Buffer) => {
    const packets = reader.read(bytes);
    if (!packets) socket.destroy();
    for (const wire of packets ?? []) receive(wire, listener);
  });
  socket.once('connect', () => socket.once('close', () => listener.lost()));
  const pipe = { send: (packet: Buffer) => socket.write(toChunks(packet)), close: () => socket.destroy() };
  return connected(socket, pipe, signal);
}
