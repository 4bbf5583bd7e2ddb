// Joins a stream to something local. Each direction ends by itself, and a failure of either ends both.
import { closeSync, openSync } from 'node:fs';
import type { Socket } from 'node:net';
import { devNull } from 'node:os';
import type { Duplex, Readable, Writable } from 'node:stream';
import { finished } from 'node:stream/promises';

/** Resolves once the peer has acknowledged all of `input`, and `output` has taken all that the peer sent. */
async function splice(stream: Duplex, input: Readable, output: Writable): Promise<void> {
  for (const local of [input, output]) local.on('error', (error: Error) => stream.destroy(error));
  input.pipe(stream);

  // A pipe would never end standard output.
  stream.pipe(output, { end: false });
  const written = new Promise<void>((resolve, reject) => {
    output.once('error', reject);
    stream.once('end', () => output.end((error?: Error | null) => (error ? reject(error) : resolve())));
  });
  await Promise.all([finished(stream), written]);
}

export function spliceStandardStreams(stream: Duplex): Promise<void> {
  // Node keeps the descriptor open, and a shell pipe's reader sees no end until it is closed.
  process.stdout.once('finish', () => {
    closeSync(process.stdout.fd);
    openSync(devNull, 'w');
  });
  return splice(stream, process.stdin, process.stdout);
}

/** A failure resets the connection, so that its program cannot take a part for the whole. */
export async function spliceSocket(stream: Duplex, socket: Socket): Promise<void> {
  try {
    await splice(stream, socket.setNoDelay(), socket);
  } catch (error) {
    if (socket.connecting || socket.destroyed) socket.destroy();
    else socket.resetAndDestroy();
    throw error;
  }
}
