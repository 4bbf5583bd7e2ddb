import { constants, openAsBlob } from 'node:fs';
import { access, stat } from 'node:fs/promises';
import { basename } from 'node:path';
import { OperatorError, UsageError, messageOf } from '@waystation/settings';
import { parsePublicKey } from '../../key-file.js';
import { note, printJson } from '../../terminal.js';
import { type MailConnection, connector } from './connection.js';
import type { SendFlags } from './flags.js';
import { withProgress } from './progress.js';

/** No relay takes a message this long, so reading stops here. */
const MAX_INPUT_BYTES = 1024 ** 2;

export async function send(words: string[], flags: SendFlags): Promise<void> {
  const to = parsePublicKey('--to', flags.to);
  const connect = connector(flags);
  const files = await Promise.all((flags.file ?? []).map(openFile));
  const text = words.length > 0 || files.length === 0 ? await textOf(words) : undefined;

  await connect(async (connection) => {
    const { client, withStallTimeout } = connection;
    if (flags.introduce) await withStallTimeout(() => client.introduce(to));
    if (text !== undefined) {
      await withStallTimeout(() => client.send(to, text));
      if (flags.json) await printJson({ kind: 'text', to });
      else note('Sent.');
    }
    for (const file of files) {
      const { name, data } = file;
      await sendFile(connection, to, file);
      if (flags.json) await printJson({ kind: 'file', to, name, size: data.size });
      else note(`Sent ${name} (${data.size} bytes).`);
    }
  });
}

/** Ctrl-C aborts the upload, which deletes it. Half a file would hold up its recipient until it expired. */
async function sendFile(
  { client, withStallTimeout }: MailConnection,
  to: string,
  file: { name: string; data: Blob },
): Promise<void> {
  const sending = new AbortController();
  const { signal } = sending;
  const stop = (): void => sending.abort();
  process.once('SIGINT', stop).once('SIGTERM', stop);
  try {
    await withProgress(file.name, file.data.size, (report) =>
      withStallTimeout((progressed) => {
        const onProgress = (bytes: number): void => {
          progressed();
          report(bytes);
        };
        return client.sendFile(to, file, { onProgress, signal });
      }),
    );
  } catch (error) {
    throw signal.aborted ? new OperatorError(`Stopped. ${file.name} was not sent.`) : error;
  } finally {
    process.off('SIGINT', stop).off('SIGTERM', stop);
  }
}

async function openFile(path: string): Promise<{ name: string; data: Blob }> {
  try {
    if (!(await stat(path)).isFile()) throw new Error('it is not a regular file');
    await access(path, constants.R_OK);
    return { name: basename(path), data: await openAsBlob(path) };
  } catch (error) {
    throw new UsageError(`Cannot send ${path}: ${messageOf(error)}.`);
  }
}

async function textOf(words: string[]): Promise<string> {
  const typed = words.join(' ');
  const text = words.length === 0 || typed === '-' ? await readStandardInput() : typed;
  if (text === '') throw new UsageError('There is nothing to send: give text, standard input or --file.');
  return text;
}

async function readStandardInput(): Promise<string> {
  if (process.stdin.isTTY) note('Type the message, then Ctrl-D on a line of its own.');
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes += chunk.length;
    if (bytes > MAX_INPUT_BYTES) {
      throw new UsageError('Standard input is too long for a message. Use --file.');
    }
    chunks.push(chunk);
  }
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(Buffer.concat(chunks));
  } catch {
    throw new UsageError('Standard input is not UTF-8 text. Use --file.');
  }
}
