// A session with one relay, made when it is needed and again when it is lost.
import { base64 } from '@scure/base';
import {
  type Extension,
  INFO_PATH,
  INSTANCE_BYTES,
  LINE_END,
  type RelayInfo,
} from '@waystation/zax/portable';
import type { RelayStatus } from '../api.js';
import { ClientError, hasCode, messageOf } from '../error.js';
import { sealJson, unsealJson } from '../keys/box.js';
import type { ClientIdentity } from '../keys/identity.js';
import { ChangeNotifier, backoffMs, elapsedMs, sleep, throwIfAborted, unlessAborted } from '../waiting.js';
import { HttpStatusError, HttpTimeout, RelayHttp } from './http.js';
import { logIn } from './login.js';

const LOGINS_PER_COMMAND = 4;
/** The commands that the app did not ask for. Any other is a sign that it is awake, perhaps on another network. */
const BACKGROUND_COMMANDS = ['fetch', 'nudge', 'delete', 'deleteFile', 'mailStatus'];
const TRIES_WHILE_UNREACHABLE = 4;

export interface RelayCommand {
  readonly cmd: string;
  readonly [field: string]: unknown;
}

interface Extras {
  readonly chunk?: string;
  readonly waitMs?: number;
  /** Called once there is a session. It throws to withdraw the command. */
  readonly beforeEachTry?: () => void;
}

/** No answer came, or a proxy gave up on the relay. */
const mayStillArrive = (error: unknown): boolean =>
  error instanceof HttpStatusError ? error.status >= 500 && !error.reason : hasCode(error, 'unreachable');

export class RelayReply {
  readonly lines: string[];

  constructor(
    text: string,
    private readonly key: Uint8Array,
  ) {
    this.lines = text.trim().split(LINE_END);
  }

  // eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- The command decides the type.
  open<Value>(): Value {
    const [nonce = '', ctext = ''] = this.lines;
    try {
      return unsealJson({ nonce, ctext }, this.key) as Value;
    } catch {
      throw new ClientError('unreachable', 'A reply was not sealed by the relay.');
    }
  }
}

export class RelayConnection {
  status: RelayStatus;
  /** Missing for stock Zax. */
  info?: RelayInfo;
  askedForInfoAt = 0;
  /** How many sessions have begun. Each may be with a relay that has lost its memory. */
  logins = 0;
  /** Told of each new session. */
  readonly onLogin = new Set<() => void>();
  /** Told when the connections that wait for mail should be checked, or are to be given up. */
  readonly onConnectionSuspect = new Set<(action: 'check' | 'drop') => void>();
  /** Tells this client's sessions from those of others on its key. */
  readonly #instance: string;
  readonly #reachable = new ChangeNotifier();
  readonly #http: RelayHttp;
  #key?: Uint8Array;
  #login?: Promise<Uint8Array>;

  constructor(
    readonly url: string,
    private readonly identity: ClientIdentity,
    private readonly life: AbortSignal,
    private readonly onChange: () => void,
  ) {
    this.#http = new RelayHttp(url, identity.random);
    this.#http.onTimeout = () => this.#leaveOldConnections();
    this.#instance = base64.encode(identity.random(INSTANCE_BYTES));
    this.status = { url, state: 'idle' };
  }

  get hasSession(): boolean {
    return this.#key !== undefined;
  }

  /** When it last answered, by `elapsedMs`. */
  get answeredAt(): number {
    return this.#http.isMovingLargeBody ? elapsedMs() : this.#http.answeredAt;
  }

  /** Its clock, in Unix seconds, to within about ten. */
  get time(): number {
    return (Date.now() + this.#http.offsetMs) / 1000;
  }

  /** The network has changed: gives up what is under way, and ends every pause. */
  reconnect(): void {
    if (this.status.state === 'idle' || this.life.aborted) return;
    this.#http.abandonRequests();
    this.#leaveOldConnections();
    this.#reachable.notify();
  }

  /** Pauses after failures, or until the relay is found to be reachable. */
  backOff(failures: number, signal: AbortSignal): Promise<void> {
    return this.#reachable.wait(signal, backoffMs(failures));
  }

  #leaveOldConnections(): void {
    this.#http.flushConnections(this.life);
    for (const listener of this.onConnectionSuspect) listener('drop');
  }

  offers(extension: Extension): boolean {
    return this.info?.extensions.includes(extension) ?? false;
  }

  report(change: Partial<RelayStatus>): void {
    const status = { ...this.status, ...change };
    if (this.life.aborted || JSON.stringify(status) === JSON.stringify(this.status)) return;
    if (status.state === 'online' && this.status.state === 'offline') this.#reachable.notify();
    this.status = status;
    this.onChange();
  }

  /** The session's key. Callers share one login, since each would end the other's. */
  async session(signal: AbortSignal): Promise<Uint8Array> {
    await this.#http.waitForRetryAfter(signal);
    throwIfAborted(signal);
    if (this.#key) return this.#key;
    this.#login ??= this.#logIn().finally(() => (this.#login = undefined));
    return unlessAborted(this.#login, signal);
  }

  forget(key: Uint8Array): void {
    if (this.#key === key) this.#key = undefined;
  }

  linesOf(command: RelayCommand, key: Uint8Array): [hpk: string, nonce: string, box: string] {
    const { nonce, ctext } = sealJson(command, this.#http.nonce(), key);
    return [this.identity.hpk, nonce, ctext];
  }

  /** Repairs the session and the clock. Any other failure is the caller's to retry. */
  async command(command: RelayCommand, signal: AbortSignal, extras: Extras = {}): Promise<RelayReply> {
    try {
      for (let logins = 0; logins < LOGINS_PER_COMMAND; logins++) {
        // Another process on this key may be logging in too. One of us must stand back.
        if (logins > 1) await sleep(backoffMs(logins - 1), signal);
        const key = await this.session(signal);
        const { offsetMs } = this.#http;
        try {
          extras.beforeEachTry?.();
          const reply = await this.#post(command, key, signal, extras);
          this.report({ state: 'online', error: undefined });
          if (!BACKGROUND_COMMANDS.includes(command.cmd)) {
            for (const listener of this.onConnectionSuspect) listener('check');
          }
          return reply;
        } catch (error) {
          // A copy that is still on its way would move the message behind later ones. A new login voids it.
          if (command.cmd === 'upload' && !this.offers('tracking') && mayStillArrive(error)) this.forget(key);
          // The refusal has corrected our clock, which was its likely cause.
          if (error instanceof HttpStatusError && error.status === 400 && offsetMs !== this.#http.offsetMs) {
            continue;
          }
          if (!(await this.#isSessionLost(error, key, signal))) throw error;
          this.forget(key);
        }
      }
      throw new ClientError('unreachable', `${this.url} keeps ending the session.`);
    } catch (error) {
      if (hasCode(error, 'unreachable')) this.report({ state: 'offline', error: messageOf(error) });
      throw error;
    }
  }

  /** Repeats a command while the relay is unreachable, until `giveUp`. */
  async withRetry(
    command: RelayCommand,
    signal: AbortSignal,
    giveUp: (failures: number) => boolean = (failures) => failures >= TRIES_WHILE_UNREACHABLE,
    extras?: Extras,
  ): Promise<RelayReply> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.command(command, signal, extras);
      } catch (error) {
        if (!hasCode(error, 'unreachable') || giveUp(failures + 1)) throw error;
      }
      await this.backOff(failures, signal);
    }
  }

  async #post(
    command: RelayCommand,
    key: Uint8Array,
    signal: AbortSignal,
    extras: Extras = {},
  ): Promise<RelayReply> {
    const lines = [...this.linesOf(command, key), ...(extras.chunk ? [extras.chunk] : [])];
    return new RelayReply(
      await this.#http.request('/command', lines, signal, { extraMs: extras.waitMs, kind: command.cmd }),
      key,
    );
  }

  /** Stock Zax gives 400 for a replaced session, a wrong clock and a bad command alike. A `count` tells which. */
  async #isSessionLost(error: unknown, key: Uint8Array, signal: AbortSignal): Promise<boolean> {
    if (!(error instanceof HttpStatusError)) return false;
    if (error.status === 401 || error.reason === 'clock-skew') return true;
    if (error.status !== 400) return false;
    try {
      await this.#post({ cmd: 'count' }, key, signal);
      return false;
    } catch (probe) {
      if (hasCode(probe, 'refused')) return true;
      throw probe;
    }
  }

  async #logIn(): Promise<Uint8Array> {
    if (this.status.state === 'idle') this.report({ state: 'connecting' });
    try {
      await this.askForInfo();
      this.#key = await logIn(
        this.#http,
        this.identity,
        this.offers('sessions') ? this.#instance : undefined,
        this.life,
      );
      this.logins++;
      this.report({ state: 'online', error: undefined });
      for (const listener of this.onLogin) listener();
      return this.#key;
    } catch (error) {
      throwIfAborted(this.life);
      // No login is refused for good: the handshake may have expired, or the relay restarted.
      this.report({ state: 'offline', error: messageOf(error) });
      throw new ClientError('unreachable', messageOf(error));
    }
  }

  async askForInfo(): Promise<void> {
    this.askedForInfoAt = elapsedMs();
    try {
      const info = JSON.parse(await this.#http.request(INFO_PATH, undefined, this.life)) as RelayInfo;
      if (!Array.isArray(info.extensions) || typeof info.limits !== 'object') return;
      this.info = info;
      this.#http.learnClock(info.time * 1000);
    } catch (error) {
      // Stock Zax refuses at once. A silent relay would only make the login wait as long again.
      if (error instanceof HttpTimeout) throw error;
    }
  }
}
