import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import { hostInUrl } from '@waystation/net';
import { OperatorError, UsageError, codeOf, messageOf } from '@waystation/settings';
import type { AccessSettings } from '../settings.js';
import { derivedAdminToken } from './admin-token.js';

const TIMEOUT_MS = 15_000;
const LOOPBACK_FOR = new Map([
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** Carries out admin actions on a running relay, given the settings that it was started with. */
export class AdminClient {
  constructor(
    private readonly settings: Pick<AccessSettings, 'adminHost' | 'adminPort' | 'adminToken' | 'dataDir'>,
  ) {}

  async token(): Promise<string> {
    const { adminToken, dataDir } = this.settings;
    if (adminToken) return adminToken;
    const advice = "Give the relay's own --data-dir or --admin-token.";
    // Loading would make an identity where there is none.
    if (!existsSync(join(dataDir, 'identity.json'))) {
      throw new UsageError(`Cannot find identity.json in ${dataDir}. ${advice}`);
    }
    const { RelayIdentity } = await import('@waystation/identity');
    const token = derivedAdminToken(RelayIdentity.load(dataDir));
    if (!token) throw new UsageError(`The identity in ${dataDir} has no private keys. ${advice}`);
    return token;
  }

  /** A GET, or with a body a POST. Gives the JSON answer, and throws a refusal as an `OperatorError`. */
  async request<T>(path: string, body?: object): Promise<T> {
    const response = await this.#send(path, body, AbortSignal.timeout(TIMEOUT_MS));
    const answer = (await response.json().catch(() => undefined)) as T | undefined;
    if (!answer) throw this.#wrongPort(path);
    return answer;
  }

  /** A POST whose answer is lines of JSON, which come for as long as the work takes. */
  async *stream<T>(path: string, body: object): AsyncIterable<T> {
    const silence = new AbortController();
    const timer = setTimeout(() => silence.abort(new Error('no answer')), TIMEOUT_MS);
    try {
      const response = await this.#send(path, body, silence.signal);
      clearTimeout(timer);
      if (!response.body || !response.headers.get('content-type')?.includes('ndjson')) {
        throw this.#wrongPort(path);
      }
      for await (const line of createInterface({ input: Readable.fromWeb(response.body) })) {
        yield JSON.parse(line) as T;
      }
    } catch (error) {
      if (error instanceof OperatorError) throw error;
      throw new OperatorError(
        `The relay at ${this.#origin} stopped answering part way. Run the command again.`,
      );
    } finally {
      clearTimeout(timer);
    }
  }

  get #origin(): string {
    const { adminHost, adminPort } = this.settings;
    return `http://${hostInUrl(LOOPBACK_FOR.get(adminHost) ?? adminHost)}:${adminPort}`;
  }

  async #send(path: string, body: object | undefined, signal: AbortSignal): Promise<Response> {
    const response = await fetch(this.#origin + path, {
      method: body ? 'POST' : 'GET',
      headers: { Authorization: `Bearer ${await this.token()}`, 'Content-Type': 'application/json' },
      body: body && JSON.stringify(body),
      redirect: 'error',
      signal,
    }).catch((error: unknown) => {
      const cause = codeOf((error as Error).cause) ?? messageOf(error);
      throw new OperatorError(
        `No relay answers at ${this.#origin} (${cause}). Check --admin-host and --admin-port.`,
      );
    });
    if (response.ok) return response;
    const refusal = (await response.json().catch(() => undefined)) as { message?: string } | undefined;
    if (response.status === 404 || !refusal?.message) throw this.#wrongPort(path);
    throw response.status === 400 ? new UsageError(refusal.message) : new OperatorError(refusal.message);
  }

  #wrongPort(path: string): OperatorError {
    return new OperatorError(
      `${this.#origin} is not the admin port of a role that serves ${path}. Check --admin-port.`,
    );
  }
}
