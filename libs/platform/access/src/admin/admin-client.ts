import { existsSync } from 'node:fs';
import { join } from 'node:path';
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
    const { adminHost, adminPort } = this.settings;
    const origin = `http://${hostInUrl(LOOPBACK_FOR.get(adminHost) ?? adminHost)}:${adminPort}`;
    const response = await fetch(origin + path, {
      method: body ? 'POST' : 'GET',
      headers: { Authorization: `Bearer ${await this.token()}`, 'Content-Type': 'application/json' },
      body: body && JSON.stringify(body),
      redirect: 'error',
      signal: AbortSignal.timeout(TIMEOUT_MS),
    }).catch((error: unknown) => {
      const cause = codeOf((error as Error).cause) ?? messageOf(error);
      throw new OperatorError(
        `No relay answers at ${origin} (${cause}). Check --admin-host and --admin-port.`,
      );
    });
    const answer = (await response.json().catch(() => undefined)) as { message?: string } | undefined;
    if (response.ok && answer) return answer as T;
    if (response.status === 404 || !answer?.message) {
      throw new OperatorError(
        `${origin} is not the admin port of a role that serves ${path}. Check --admin-port.`,
      );
    }
    throw response.status === 400 ? new UsageError(answer.message) : new OperatorError(answer.message);
  }
}
