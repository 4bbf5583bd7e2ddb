import { type Client, ClientError, type Status, openClient } from '@waystation/client';
import { OperatorError, UsageError, codeOf, messageOf } from '@waystation/settings';
import { WebSocket } from 'ws';
import { readKeyFile } from '../../key-file.js';
import type { RelayFlags } from './flags.js';

export interface MailConnection {
  readonly client: Client;
  /** The client would wait out any outage. This fails once `step` has gone `--timeout` without progress. */
  readonly withStallTimeout: <T>(step: (progressed: () => void) => Promise<T>) => Promise<T>;
}

/** Checks the flags at once, before anything waits for input. */
export function connector(flags: RelayFlags, onStatus?: (status: Status) => void) {
  const secretKey = readKeyFile(flags.key);
  const relays = flags.relay.map(parseRelayUrl);
  return async (work: (connection: MailConnection) => Promise<void>): Promise<void> => {
    let client: Client | undefined;
    try {
      client = await openClient({ relays, secretKey, WebSocket, onStatus });
      await work({ client, withStallTimeout: stallTimeoutOf(client, flags.timeout) });
    } catch (error) {
      const routine = error instanceof ClientError || codeOf(error) !== undefined;
      throw routine ? new OperatorError(messageOf(error)) : error;
    } finally {
      client?.close();
    }
  };
}

function parseRelayUrl(text: string): string {
  const url = text.trim();
  if (/^https?:\/\//i.test(url) && URL.canParse(url)) return url;
  throw new UsageError(`--relay must be a URL such as http://127.0.0.1:8080, not "${text}".`);
}

function stallTimeoutOf(client: Client, seconds: number): MailConnection['withStallTimeout'] {
  return async (step) => {
    let timer: NodeJS.Timeout | undefined;
    const stalled = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        const { status } = client;
        const reasons =
          outages(status).join(' ') ||
          `It was waiting for ${status.relays.map(({ url }) => url).join(', ')}.`;
        reject(new OperatorError(`Gave up after ${seconds} s with no progress (--timeout). ${reasons}`));
      }, seconds * 1000);
    });
    try {
      return await Promise.race([step(() => timer?.refresh()), stalled]);
    } finally {
      clearTimeout(timer);
      timer = undefined;
    }
  };
}

export function outages({ relays }: Status): string[] {
  return relays.flatMap(({ url, error }) => {
    if (error === undefined) return [];
    return error.includes(url) ? error : `${url}: ${error}`;
  });
}
