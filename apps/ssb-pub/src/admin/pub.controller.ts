import {
  BadRequestException,
  Body,
  ConflictException,
  Controller,
  HttpCode,
  Post,
  UseGuards,
} from '@nestjs/common';
import { AdminGuard } from '@waystation/access';
import { isFeedId } from '@waystation/scuttlebutt';
import { z } from 'zod';
import { PubDrops } from '../drops.js';
import { PubServer } from '../pub-server.js';
import { OwnFeed } from '../publishing/own-feed.js';

const MAX_USES = 1_000_000;
const DAY_MS = 86_400_000;
const MAX_LIFE_MS = 365 * DAY_MS;

const inviteRequest = z.object({
  uses: z.int().min(1).max(MAX_USES),
  lifeMs: z.number().positive().max(MAX_LIFE_MS),
});
const contactRequest = z.object({
  stance: z.enum(['follow', 'unfollow', 'block']),
  feed: z.string().refine(isFeedId),
});

/** What `waystation pub` and `waystation invite pub` call on the admin port. */
@Controller('/ssb-pub')
@UseGuards(AdminGuard)
export class PubController {
  constructor(
    private readonly own: OwnFeed,
    private readonly server: PubServer,
    private readonly drops: PubDrops,
  ) {}

  @Post('invites')
  @HttpCode(200)
  async invite(@Body() body: unknown): Promise<object> {
    const { data } = inviteRequest.safeParse(body);
    if (!data) {
      throw new BadRequestException(`An invite has 1 to ${MAX_USES} uses, and lasts at most 365 days.`);
    }
    const { uses } = data;
    const expiresAt = Math.ceil(Date.now() + data.lifeMs);
    const seed = await this.#withHttpErrors(this.own.invite({ uses, expiresAt }));
    return { invite: this.server.inviteCode(seed), uses, expiresAt: new Date(expiresAt).toISOString() };
  }

  @Post('invites/revoke')
  @HttpCode(200)
  async revoke(): Promise<object> {
    return { revoked: await this.#withHttpErrors(this.own.revokeInvites()) };
  }

  @Post('contacts')
  @HttpCode(200)
  async contact(@Body() body: unknown): Promise<object> {
    const { data } = contactRequest.safeParse(body);
    if (!data) throw new BadRequestException('Give a feed id, which looks like @KEY.ed25519.');
    const { id, sequence } = await this.#withHttpErrors(this.own.publishContact(data.stance, data.feed));
    return { id, sequence };
  }

  #withHttpErrors<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      throw new ConflictException(this.drops.refusalFor(error).message);
    });
  }
}
