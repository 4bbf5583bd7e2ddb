import { mkdir } from 'node:fs/promises';
import { ClientError, type FileMessage, type Message, type Status } from '@waystation/client';
import { OperatorError, codeOf, messageOf } from '@waystation/settings';
import { parsePublicKey } from '../../key-file.js';
import { note, printJson, printText } from '../../terminal.js';
import { type MailConnection, connector, outages } from './connection.js';
import type { ReceiveFlags } from './flags.js';
import { withProgress } from './progress.js';
import { saveFile } from './saved-file.js';

export async function receive(flags: ReceiveFlags): Promise<void> {
  const senders = flags.from.map((key) => parsePublicKey('--from', key));
  const follow = flags.follow ?? false;
  const connect = connector(flags, follow ? statusNotes() : undefined);

  await connect(async (connection) => {
    const { client } = connection;
    const withStallTimeout: MailConnection['withStallTimeout'] = follow
      ? (step) => step(() => undefined)
      : connection.withStallTimeout;
    // Closing ends a download with an error, which removes its partial file.
    const stop = (): void => {
      if (!follow) process.exitCode = 1;
      client.close();
    };
    process.once('SIGINT', stop).once('SIGTERM', stop);

    const mail = client.receive({ follow, senders })[Symbol.asyncIterator]();
    let left = 0;
    for (;;) {
      const next = await withStallTimeout(() => mail.next());
      if (next.done) return;
      const message = next.value;
      if (message.kind === 'unreadable' || !senders.includes(message.from)) {
        left++;
        if (left === 1) {
          note('Some mail is not from a --from key, or cannot be opened. It stays on the relay.');
        }
      } else if (await deliver(message, flags, withStallTimeout)) {
        await withStallTimeout(() => message.ack());
      }
    }
  });
}

/** True once the message is safely out of our hands. */
async function deliver(
  message: Exclude<Message, { kind: 'unreadable' }>,
  { json, out }: ReceiveFlags,
  withStallTimeout: MailConnection['withStallTimeout'],
): Promise<boolean> {
  const { kind, id, from } = message;
  const envelope = { kind, id, from, time: new Date(message.time).toJSON() };
  if (message.kind === 'text') {
    await (json ? printJson({ ...envelope, text: message.text }) : printText(message.text));
  } else if (message.kind === 'file') {
    const path = await download(message, out, withStallTimeout);
    if (path === undefined) return false;
    await (json
      ? printJson({ ...envelope, name: message.name, size: message.size, path })
      : printText(`Saved ${path}`));
  }
  return true;
}

/** One file that is damaged, half sent, or too large for the disk, must not hold up the mail behind it. */
async function download(
  file: FileMessage,
  folder: string,
  withStallTimeout: MailConnection['withStallTimeout'],
): Promise<string | undefined> {
  const reading = new AbortController();
  try {
    await mkdir(folder, { recursive: true });
    return await withProgress(file.name, file.size, (report) =>
      withStallTimeout((progressed) => {
        const onProgress = (bytes: number): void => {
          progressed();
          report(bytes);
        };
        return saveFile(folder, file.name, file.read({ onProgress, signal: reading.signal }));
      }),
    );
  } catch (error) {
    reading.abort();
    const routine = error instanceof ClientError || error instanceof OperatorError;
    if (!routine && codeOf(error) === undefined) throw error;
    note(`Cannot save ${file.name}, which stays on the relay: ${messageOf(error)}`);
    process.exitCode = 1;
    return undefined;
  }
}

/** Says so when the relays come or go, and keeps quiet through retries. */
function statusNotes(): (status: Status) => void {
  let wasOnline: boolean | undefined;
  return (status) => {
    const online = status.relays.some(({ state }) => state === 'online');
    if (online === wasOnline || (!online && outages(status).length === 0)) return;
    wasOnline = online;
    note(
      online ? 'Waiting for mail. Ctrl-C stops.' : `Offline, and still trying. ${outages(status).join(' ')}`,
    );
  };
}
