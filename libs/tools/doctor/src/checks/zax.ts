import { randomBytes } from 'node:crypto';
import { type Client, type ClientOptions, type Message, openClient, publicKeyOf } from '@waystation/client';
import { INFO_PATH, h2 } from '@waystation/zax/portable';
import { WebSocket } from 'ws';
import { z } from 'zod';
import type { Check, ProtocolChecks } from '../check.js';

/** Needs a whole chunk, which is more than many proxies let through. */
const FILE_BYTES = 600_000;

const info = z.object({
  time: z.number(),
  limits: z.object({ clockWindowSeconds: z.number(), fileBytes: z.number() }),
});

/** Stands in for a network that blocks WebSocket. */
class BlockedWebSocket {
  readonly readyState = 3;
  constructor() {
    throw new Error('blocked');
  }
}

export const zaxChecks: ProtocolChecks = (entry, { secrets }) => {
  const { url } = z.object({ url: z.url() }).parse(entry);
  const secretKey = secrets('zax').toString('base64');
  const hpk = Buffer.from(h2(Buffer.from(publicKeyOf(secretKey), 'base64'))).toString('base64');
  let fileBytes = FILE_BYTES;

  /** Each check writes to its own mailbox, and reads that. */
  const asClient = (
    name: string,
    remedy: string,
    options: Partial<ClientOptions>,
    use: (client: Client, signal: AbortSignal) => Promise<void>,
  ): Check => {
    let client: Client | undefined;
    const run = async (signal: AbortSignal): Promise<void> => {
      const opened = (client = await openClient({ relays: [url], secretKey, WebSocket, ...options }));
      signal.addEventListener('abort', () => opened.close());
      await opened.addContact('self', opened.publicKey);
      await use(opened, signal);
    };
    return { name, target: url, remedy, run, lastError: () => client?.status.relays[0]?.error };
  };

  const clock: Check = {
    name: 'zax-clock',
    target: url,
    remedy: "Check --public-host or --zax-url, and that both machines' clocks are set.",
    async run(signal) {
      const response = await fetch(url + INFO_PATH, { signal });
      if (!response.ok) throw new Error(`HTTP ${response.status}`);
      const { time, limits } = info.parse(await response.json());
      fileBytes = Math.min(FILE_BYTES, limits.fileBytes);
      const skew = Math.round(Math.abs(time - Date.now() / 1000));
      if (skew > limits.clockWindowSeconds) throw new Error(`the clocks differ by ${skew} s`);
    },
  };

  return [
    clock,
    asClient(
      'zax-message',
      `See the relay's /readyz. A private relay must allow the hpk ${hpk} (see --key).`,
      {},
      async (client, signal) => {
        const text = randomBytes(12).toString('hex');
        await client.send('self', text, { signal });
        await (await firstOf(client.receive({ follow: false, signal }), hasText(text))).ack();
      },
    ),
    asClient('zax-push', 'Let WebSocket upgrades through to /push.', {}, (client, signal) =>
      live(client, 'push', signal),
    ),
    asClient(
      'zax-long-poll',
      'Let a response take 60 s at any proxy.',
      { WebSocket: BlockedWebSocket },
      (client, signal) => live(client, 'long-poll', signal),
    ),
    {
      offered: () => fileBytes > 0,
      ...asClient(
        'zax-file',
        'Let request bodies of 1 MiB through any proxy.',
        {},
        async (client, signal) => {
          const name = randomBytes(12).toString('hex');
          const data = randomBytes(fileBytes);
          await client.sendFile('self', { name, data }, { signal });
          const file = await firstOf(
            client.receive({ follow: false, signal }),
            (message) => message.kind === 'file' && message.name === name,
          );
          const parts: Uint8Array[] = [];
          if (file.kind === 'file') for await (const part of file.read({ signal })) parts.push(part);
          await file.ack();
          if (!Buffer.concat(parts).equals(data)) throw new Error('the file came back changed');
        },
      ),
    },
  ];
};

const hasText =
  (text: string) =>
  (message: Message): boolean =>
    message.kind === 'text' && message.text === text;

/** Removes whatever an earlier, failed round left in the mailbox. */
async function firstOf(
  messages: AsyncIterable<Message>,
  wanted: (message: Message) => boolean,
): Promise<Message> {
  for await (const message of messages) {
    if (wanted(message)) return message;
    await message.ack();
  }
  throw new Error('the message was accepted but did not come back');
}

/** The first message shows that the client is listening, so the second has to be delivered live. */
async function live(client: Client, transport: 'push' | 'long-poll', signal: AbortSignal): Promise<void> {
  const first = randomBytes(12).toString('hex');
  const second = randomBytes(12).toString('hex');
  await client.send('self', first, { signal });
  for await (const message of client.receive({ signal })) {
    await message.ack();
    if (hasText(first)(message)) await client.send('self', second, { signal });
    if (!hasText(second)(message)) continue;
    const used = client.status.relays[0]?.transport;
    if (used === transport) return;
    throw new Error(`the client fell back to ${used ?? 'polling'}`);
  }
  throw new Error('the client stopped');
}
