// `listen` and `connect`: standard input and output, or TCP connections, each over a plain `stream` channel.
import { once } from 'node:events';
import { type AddressInfo, type Socket, createConnection, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import { type Mesh, type MeshLink, acceptStream, openStream } from '@waystation/mesh';
import { OperatorError, messageOf } from '@waystation/settings';
import { note } from '../../terminal.js';
import type { ConnectFlags, HostAndPort, ListenFlags } from './flags.js';
import { parseHashname } from './identity.js';
import { allowOnly, linkWith, runSession } from './session.js';
import { spliceSocket, spliceStandardStreams } from './splice.js';

const MAX_CONNECTIONS = 256;

export function listen(flags: ListenFlags): Promise<never> {
  const allowed = flags.allow.map(parseHashname);
  return runSession(flags, { accept: allowOnly(allowed) }, (mesh) => {
    const { forward } = flags;
    const limit = forward ? MAX_CONNECTIONS : 1;
    let streams = 0;
    return new Promise((resolve) => {
      mesh.handle('stream', (link, open) => {
        // The relay has a link with us too, which nobody allowed.
        if (!allowed.includes(link.hashname)) return link.channels.refuse(open, 'not allowed');
        if (streams >= limit) return link.channels.refuse(open, 'busy');
        streams++;
        const stream = acceptStream(link.channels, open);
        if (!forward) return resolve(pipe(link, stream));
        const socket = createConnection({ ...forward, allowHalfOpen: true });
        void spliceSocket(stream, socket)
          .catch(noteFailure)
          .finally(() => streams--);
      });
    });
  });
}

export function connect(target: string, flags: ConnectFlags): Promise<never> {
  const hashname = parseHashname(target);
  return runSession(flags, {}, async (mesh) => {
    const link = await linkWith(mesh, hashname, flags);
    await (flags.port ? servePort(mesh, hashname, flags.port, flags) : pipe(link, openStream(link.channels)));
  });
}

async function pipe(link: MeshLink, stream: Duplex): Promise<void> {
  note(`Connected with ${link.hashname}`);
  link.once('down', () => stream.destroy(new Error('The other end has gone silent.')));
  await spliceStandardStreams(stream).catch((error: unknown) => {
    throw new OperatorError(`The stream was cut short. ${messageOf(error)}`);
  });
}

async function servePort(
  mesh: Mesh,
  hashname: string,
  { host, port }: HostAndPort,
  flags: ConnectFlags,
): Promise<void> {
  const carry = async (socket: Socket): Promise<void> => {
    // Asked for each time, because the listener may have restarted.
    const link = await linkWith(mesh, hashname, flags).catch((error: unknown) => {
      socket.resetAndDestroy();
      throw error;
    });
    if (!socket.destroyed) await spliceSocket(openStream(link.channels), socket);
  };
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    carry(socket.on('error', () => undefined)).catch(noteFailure);
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, host), 'listening').catch((error: unknown) => {
    throw new OperatorError(`Cannot open --port: ${messageOf(error)}`);
  });
  note(`Forwarding ${host}:${(server.address() as AddressInfo).port}`);
  await new Promise((resolve) => server.on('error', noteFailure).on('close', resolve));
}

function noteFailure(error: unknown): void {
  note(`A connection failed: ${messageOf(error)}`);
}
