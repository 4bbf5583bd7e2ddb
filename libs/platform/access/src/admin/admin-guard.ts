import { timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import {
  type CanActivate,
  type ExecutionContext,
  ForbiddenException,
  Inject,
  Injectable,
  UnauthorizedException,
} from '@nestjs/common';
import { sha256 } from '@waystation/crypto';
import { RelayIdentity } from '@waystation/identity';
import { SETTINGS } from '@waystation/settings';
import type { AccessSettings } from '../settings.js';
import { derivedAdminToken } from './admin-token.js';

const digestOf = (token: string): Buffer => sha256(Buffer.from(token));

/** `@UseGuards(AdminGuard)` makes a controller's routes admin actions, which need the bearer token. */
@Injectable()
export class AdminGuard implements CanActivate {
  readonly #expected: Buffer | undefined;

  constructor(@Inject(SETTINGS) settings: AccessSettings, identity: RelayIdentity) {
    const token = settings.adminToken ?? derivedAdminToken(identity);
    this.#expected = token === undefined ? undefined : digestOf(token);
  }

  canActivate(context: ExecutionContext): true {
    if (!this.#expected) {
      throw new ForbiddenException(
        'This process has no private keys and no --admin-token, so it takes no admin actions.',
      );
    }
    const http = context.switchToHttp();
    const { authorization = '' } = http.getRequest<Pick<IncomingMessage, 'headers'>>().headers;
    const [, given = ''] = /^Bearer +(\S+)$/i.exec(authorization) ?? [];
    if (timingSafeEqual(digestOf(given), this.#expected)) return true;
    http.getResponse<{ header(name: string, value: string): unknown }>().header('WWW-Authenticate', 'Bearer');
    throw new UnauthorizedException(
      "The admin token is missing or wrong. Give the relay's own --data-dir or --admin-token.",
    );
  }
}
