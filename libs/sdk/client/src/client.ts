import { base64 } from '@scure/base';
import { KEEPALIVE_SECONDS, MAX_COMMAND_BYTES, NO_SUCH_MESSAGE } from '@waystation/zax/portable';
import type { Client, ClientOptions, Contact, Receipt, Status } from './api.js';
import { type Sealed, bytesOf, seal } from './box.js';
import { Directory } from './directory.js';
import { ClientError, hasCode } from './error.js';
import { Identity } from './identity.js';
import { Inbox } from './inbox.js';
import { hpkOf, parseKey, systemRandom } from './keys.js';
import { type Letter, Outbox } from './outbox.js';
import { normalizeUrl, place } from './placement.js';
import { Relay } from './relay.js';
import { Table, checkVersion, storedSecretKey } from './state.js';
import { type UploadRecord, upload } from './upload.js';
import { childOf, throwIfAborted } from './waiting.js';

/** Text is put in base64 twice, and the command around it takes a little. */
const MAX_TEXT_BYTES = Math.floor((MAX_COMMAND_BYTES * 9) / 16) - 1045;
const REMEMBERED = { acknowledged: 10_000, keys: 1000, uploads: 100 };

function expectBetween(name: string, value: number, least: number, most: number): void {
  if (!(value >= least && value <= most)) {
    throw new ClientError('bad-argument', `${name} must be from ${least} to ${most}, not ${value}.`);
  }
}

/** The results of those that succeed. Throws if none does. */
async function some<Value>(tries: Promise<Value>[]): Promise<Value[]> {
  const results = await Promise.allSettled(tries);
  const values = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  return values.length > 0 ? values : Promise.all(tries);
}

/** Reads the stored state, and goes on with its outbox. It needs no network, and logs in when it first has to. */
export async function openClient(options: ClientOptions): Promise<Client> {
  const { storage = new Map<string, string>(), randomBytes = systemRandom, onStatus } = options;
  const { copies = 2, keepaliveSeconds = KEEPALIVE_SECONDS.usual, pollSeconds = 5 } = options;
  const WebSocket = options.WebSocket ?? (globalThis as Pick<ClientOptions, 'WebSocket'>).WebSocket;
  const urls = [...new Set(options.relays.map(normalizeUrl))];
  expectBetween('The number of relays', urls.length, 1, 1000);
  expectBetween('copies', copies, 1, 1000);
  expectBetween('keepaliveSeconds', keepaliveSeconds, KEEPALIVE_SECONDS.least, KEEPALIVE_SECONDS.most);
  expectBetween('pollSeconds', pollSeconds, 0.01, 86_400);

  await checkVersion(storage);
  const secretKey = parseKey(options.secretKey ?? (await storedSecretKey(storage, randomBytes)));
  const identity = new Identity(secretKey, randomBytes);
  const table = <Value>(name: string, limit?: number): Promise<Table<Value>> =>
    Table.load(storage, identity.publicKey, name, limit);
  const directory = new Directory(await table<Contact>('contacts'), await table('keys', REMEMBERED.keys));
  const acknowledged = await table<true>('acknowledged', REMEMBERED.acknowledged);
  const uploads = await table<UploadRecord>('uploads', REMEMBERED.uploads);
  const letters = await table<Letter>('outbox');

  const lifetime = new AbortController();
  const life = lifetime.signal;
  const status = (): Status => ({ unsent: outbox.unsent, relays: relays.map((relay) => relay.status) });
  let announced = '';
  // Called later, so that what the app's listener does or throws cannot upset the work that caused it.
  const announce = (): void =>
    void Promise.resolve().then(() => {
      if (!onStatus || life.aborted) return;
      const now = status();
      if (announced !== (announced = JSON.stringify(now))) onStatus(now);
    });
  const relays = urls.map((url) => new Relay(url, identity, life, announce));
  const relaysOf = (hpk: string): Relay[] => place(hpk, relays, copies);
  const homes = relaysOf(identity.hpk);
  const outbox = new Outbox(letters, relaysOf, life, announce);
  const inbox = new Inbox(
    { identity, directory, acknowledged, relays: homes, life },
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

  /** Nothing is awaited before the outbox has the letter, so that calls keep their order. */
  async function post(publicKey: string, payload: Sealed, signal: AbortSignal): Promise<Receipt> {
    const [receipt] = await Promise.all([
      outbox.post(hpkOf(publicKey), payload, signal),
      directory.meet(publicKey),
    ]);
    return receipt;
  }

  async function offersWake(relay: Relay, signal: AbortSignal): Promise<boolean> {
    await relay.insist({ cmd: 'count' }, signal);
    // The answer at login may have been lost, or the operator may have turned wake-ups on since.
    if (!relay.offers('wake')) await relay.askForInfo();
    return relay.offers('wake');
  }

  return {
    publicKey: identity.publicKey,
    get status() {
      return status();
    },

    contacts: () => directory.contacts(),
    addContact: async (name, publicKey) => directory.add(name, parseKey(publicKey)),
    removeContact: (name) => directory.remove(name),

    send: (to, text, how) =>
      run((signal) => {
        const [publicKey, bytes] = [directory.resolve(to), bytesOf(text)];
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
        return post(directory.resolve(to), payload, signal);
      }, how?.signal),

    sendFile: (to, file, how) =>
      run(async (signal) => {
        const publicKey = directory.resolve(to);
        await directory.meet(publicKey);
        const parts = { identity, uploads, relays: relaysOf(hpkOf(publicKey)), life };
        return upload(parts, publicKey, file, how?.onProgress, signal);
      }, how?.signal),

    isWaiting: ({ tokens }) =>
      run(async (signal) => {
        const asked = relays
          .filter(({ url }) => tokens[url])
          .map((relay) => relay.insist({ cmd: 'messageStatus', token: tokens[relay.url] }, signal));
        if (asked.length === 0) {
          throw new ClientError('bad-argument', 'The receipt names none of the relays.');
        }
        return (await some(asked)).every(({ lines }) => Number(lines[0]) !== NO_SUCH_MESSAGE);
      }),

    receive: (how = {}) => inbox.receive(how),

    registerWake: (target) =>
      run(async (signal) => {
        await some(
          homes.map(async (relay) => {
            if (!(await offersWake(relay, signal))) {
              throw new ClientError('unsupported', `${relay.url} sends no wake-ups.`);
            }
            const fields = typeof target === 'function' ? await target(relay.info?.wake?.vapidKey) : target;
            await relay.insist({ ...fields, cmd: 'registerWake' }, signal);
          }),
        );
      }),

    unregisterWake: () =>
      run(async (signal) => {
        await Promise.all(
          homes.map(async (relay) => {
            if (await offersWake(relay, signal)) await relay.insist({ cmd: 'unregisterWake' }, signal);
          }),
        );
      }),

    close: () => lifetime.abort(),
  };
}
