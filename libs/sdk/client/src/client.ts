import { base64 } from '@scure/base';
import {
  type Extension,
  KEEPALIVE_SECONDS,
  MAX_COMMAND_BYTES,
  NO_SUCH_MESSAGE,
} from '@waystation/zax/portable';
import type { Client, ClientOptions, Contact, Receipt, Status } from './api.js';
import { ClientError, hasCode } from './error.js';
import { type UploadRecord, upload } from './files/upload.js';
import { type Sealed, bytesOf, seal } from './keys/box.js';
import { Contacts } from './keys/contacts.js';
import { ClientIdentity } from './keys/identity.js';
import { hpkOf, parseKey, systemRandom } from './keys/keys.js';
import { MergedInbox } from './receiving/inbox.js';
import { type RulesRecord, StoredSenderRules } from './receiving/sender-rules.js';
import { normalizeUrl, place } from './relay/placement.js';
import { RelayConnection } from './relay/relay-connection.js';
import { Outbox, type OutboxRecord } from './sending/outbox.js';
import { StoredTable, checkVersion, storedSecretKey } from './storage/state.js';
import { childOf, throwIfAborted } from './waiting.js';

/** How much of a request's size is left for text, which is put in base64 twice. */
const TEXT_SHARE = (3 / 4) ** 2;
/** Room for all that surrounds a text: the recipient, nonces, tags, JSON and the request's other lines. */
const ENVELOPE_BYTES = 1045;
const MAX_TEXT_BYTES = Math.floor(MAX_COMMAND_BYTES * TEXT_SHARE) - ENVELOPE_BYTES;
const MAX_RELAYS = 1000;
const POLL_SECONDS = { least: 0.01, usual: 5, most: 86_400 };
/** How many records each stored table keeps. */
const REMEMBERED = { acknowledged: 10_000, keys: 1000, uploads: 100 };

function expectBetween(name: string, value: number, least: number, most: number): void {
  if (!(value >= least && value <= most)) {
    throw new ClientError('bad-argument', `${name} must be from ${least} to ${most}, not ${value}.`);
  }
}

/** The results of those that succeed. Throws if none does. */
async function thoseThatSucceed<Value>(tries: Promise<Value>[]): Promise<Value[]> {
  const results = await Promise.allSettled(tries);
  const values = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  return values.length > 0 ? values : Promise.all(tries);
}

/** Reads the stored state, and goes on with its outbox. It needs no network, and logs in when it first has to. */
export async function openClient(options: ClientOptions): Promise<Client> {
  const { storage = new Map<string, string>(), randomBytes = systemRandom, onStatus } = options;
  const {
    copies = 2,
    keepaliveSeconds = KEEPALIVE_SECONDS.usual,
    pollSeconds = POLL_SECONDS.usual,
  } = options;
  const WebSocket = options.WebSocket ?? (globalThis as Pick<ClientOptions, 'WebSocket'>).WebSocket;
  const urls = [...new Set(options.relays.map(normalizeUrl))];
  expectBetween('The number of relays', urls.length, 1, MAX_RELAYS);
  expectBetween('copies', copies, 1, MAX_RELAYS);
  expectBetween('keepaliveSeconds', keepaliveSeconds, KEEPALIVE_SECONDS.least, KEEPALIVE_SECONDS.most);
  expectBetween('pollSeconds', pollSeconds, POLL_SECONDS.least, POLL_SECONDS.most);

  await checkVersion(storage);
  const secretKey = parseKey(options.secretKey ?? (await storedSecretKey(storage, randomBytes)));
  const identity = new ClientIdentity(secretKey, randomBytes);
  const table = <Value>(name: string, limit?: number): Promise<StoredTable<Value>> =>
    StoredTable.load(storage, identity.publicKey, name, limit);
  const contacts = new Contacts(await table<Contact>('contacts'), await table('keys', REMEMBERED.keys));
  const acknowledged = await table<true>('acknowledged', REMEMBERED.acknowledged);
  const uploads = await table<UploadRecord>('uploads', REMEMBERED.uploads);
  const outboxRecords = await table<OutboxRecord>('outbox');
  const rules = new StoredSenderRules(await table<RulesRecord>('rules'), contacts);

  const lifetime = new AbortController();
  const life = lifetime.signal;
  const status = (): Status => ({ unsent: outbox.unsent, relays: relays.map((relay) => relay.status) });
  let lastReported = '';
  // Called later, so that what the app's listener does or throws cannot upset the work that caused it.
  const reportStatus = (): void =>
    void Promise.resolve().then(() => {
      if (!onStatus || life.aborted) return;
      const now = status();
      const serialized = JSON.stringify(now);
      if (serialized === lastReported) return;
      lastReported = serialized;
      onStatus(now);
    });
  const relays = urls.map((url) => new RelayConnection(url, identity, life, reportStatus));
  const relaysOf = (hpk: string): RelayConnection[] => place(hpk, relays, copies);
  const ownRelays = relaysOf(identity.hpk);
  for (const relay of ownRelays) relay.onLogin = () => void rules.keepDelivering(relay, life);
  const outbox = new Outbox(outboxRecords, relaysOf, life, reportStatus);
  const inbox = new MergedInbox(
    { identity, contacts, acknowledged, relays: ownRelays, life },
    { WebSocket, keepaliveSeconds: Math.round(keepaliveSeconds), pollSeconds },
  );

  async function run<Value>(
    work: (signal: AbortSignal) => Promise<Value>,
    caller?: AbortSignal,
  ): Promise<Value> {
    const scope = childOf(life, caller);
    try {
      throwIfAborted(scope.signal);
      return await work(scope.signal);
    } catch (error) {
      throw life.aborted && hasCode(error, 'aborted')
        ? new ClientError('closed', 'The client is closed.')
        : error;
    } finally {
      scope.abort();
    }
  }

  /** Nothing is awaited before the outbox has the message, so that calls keep their order. */
  async function post(publicKey: string, payload: Sealed, signal: AbortSignal): Promise<Receipt> {
    const [receipt] = await Promise.all([
      outbox.post(hpkOf(publicKey), payload, signal),
      contacts.rememberKey(publicKey),
    ]);
    return receipt;
  }

  async function offers(relay: RelayConnection, extension: Extension, signal: AbortSignal): Promise<boolean> {
    await relay.withRetry({ cmd: 'count' }, signal);
    // The answer at login may have been lost, or the operator may have turned it on since.
    if (!relay.offers(extension)) await relay.askForInfo();
    return relay.offers(extension);
  }

  return {
    publicKey: identity.publicKey,
    get status() {
      return status();
    },

    contacts: () => contacts.list(),
    addContact: async (name, publicKey) => contacts.add(name, parseKey(publicKey)),
    removeContact: (name) => contacts.remove(name),

    send: (to, text, how) =>
      run((signal) => {
        const publicKey = contacts.resolve(to);
        const bytes = bytesOf(text);
        if (bytes.length > MAX_TEXT_BYTES) {
          throw new ClientError(
            'too-large',
            `The text has ${bytes.length} bytes, over ${MAX_TEXT_BYTES}. Send it as a file.`,
          );
        }
        return post(publicKey, seal(bytes, identity.nonce(), identity.sharedWith(publicKey)), signal);
      }, how?.signal),

    introduce: (to, how) =>
      run((signal) => {
        const payload = { nonce: base64.encode(identity.nonce()), ctext: identity.publicKey };
        return post(contacts.resolve(to), payload, signal);
      }, how?.signal),

    sendFile: (to, file, how) =>
      run(async (signal) => {
        const publicKey = contacts.resolve(to);
        await contacts.rememberKey(publicKey);
        const parts = { identity, uploads, relays: relaysOf(hpkOf(publicKey)), life };
        return upload(parts, publicKey, file, how?.onProgress, signal);
      }, how?.signal),

    isWaiting: ({ tokens }) =>
      run(async (signal) => {
        const asked = relays
          .filter(({ url }) => tokens[url])
          .map((relay) => relay.withRetry({ cmd: 'messageStatus', token: tokens[relay.url] }, signal));
        if (asked.length === 0) {
          throw new ClientError('bad-argument', 'The receipt names none of the relays.');
        }
        return (await thoseThatSucceed(asked)).every(({ lines }) => Number(lines[0]) !== NO_SUCH_MESSAGE);
      }),

    receive: (how = {}) => inbox.receive(how),

    registerWake: (target) =>
      run(async (signal) => {
        await thoseThatSucceed(
          ownRelays.map(async (relay) => {
            if (!(await offers(relay, 'wake', signal))) {
              throw new ClientError('unsupported', `${relay.url} sends no wake-ups.`);
            }
            const fields = typeof target === 'function' ? await target(relay.info?.wake?.vapidKey) : target;
            await relay.withRetry({ ...fields, cmd: 'registerWake' }, signal);
          }),
        );
      }),

    unregisterWake: () =>
      run(async (signal) => {
        await Promise.all(
          ownRelays.map(async (relay) => {
            if (await offers(relay, 'wake', signal)) await relay.withRetry({ cmd: 'unregisterWake' }, signal);
          }),
        );
      }),

    setSenderRules: (given) =>
      run(async (signal) => {
        await rules.replace(given);
        const deliver = async (relay: RelayConnection): Promise<void> => {
          if (!(await offers(relay, 'sender-rules', signal))) {
            throw new ClientError('unsupported', `${relay.url} takes no sender rules.`);
          }
          await rules.deliverTo(relay, (command) => relay.withRetry(command, signal));
        };
        await thoseThatSucceed(
          ownRelays.map((relay) =>
            deliver(relay).catch((error: unknown) => {
              void rules.keepDelivering(relay, life);
              throw error;
            }),
          ),
        );
      }),

    close: () => lifetime.abort(),
  };
}
