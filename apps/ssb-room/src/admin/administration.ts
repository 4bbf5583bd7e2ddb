import { Injectable } from '@nestjs/common';
import { isFeedId } from '@waystation/scuttlebutt';
import { z } from 'zod';
import { Community } from '../community/community.js';
import type { RoomInvite } from '../community/invites.js';
import type { MemberStatus } from '../community/membership.js';
import { roomRefusal } from '../community/refusal.js';
import { ROOM_MODES, type RoomMode } from '../settings.js';

const DAY_MS = 86_400_000;

const wholeNumber = (max: number, error: string) => z.coerce.number({ error }).int().min(1).max(max);
const MAX_INVITE_USES = 10_000;
const ID_FORM = 'An id has the form @KEY.ed25519.';
const INVITE_FORM = "An invite's id is 32 hex digits.";

/** What an admin asks for, as JSON from the command line, or as the fields of a form. */
export const adminAction = z.discriminatedUnion(
  'action',
  [
    z.object({
      action: z.literal('mode'),
      mode: z.enum(ROOM_MODES, `The modes are ${ROOM_MODES.join(', ')}.`),
    }),
    z.object({
      action: z.enum(['add', 'remove', 'ban', 'unban']),
      id: z.string(ID_FORM).trim().refine(isFeedId, ID_FORM),
    }),
    z.object({
      action: z.literal('invite'),
      uses: wholeNumber(MAX_INVITE_USES, `An invite has from 1 to ${MAX_INVITE_USES} uses.`).default(1),
      lifeMs: wholeNumber(365 * DAY_MS, 'An invite lasts at most 365 days.').default(7 * DAY_MS),
    }),
    z.object({
      action: z.literal('revoke-invite'),
      id: z.string(INVITE_FORM).regex(/^[\da-f]{32}$/, INVITE_FORM),
    }),
    z.object({ action: z.literal('revoke-alias'), name: z.string('Name the alias.') }),
  ],
  'There is no such action.',
);
type AdminAction = z.infer<typeof adminAction>;

export interface AdminOutcome {
  readonly message: string;
  readonly invite?: RoomInvite & { readonly id: string; readonly url: string };
}

export interface RoomOverview {
  readonly mode: RoomMode;
  readonly admins: string[];
  readonly members: string[];
  readonly banned: string[];
  readonly invites: (RoomInvite & { id: string })[];
  readonly aliases: { name: string; owner: string }[];
}

/** What admins can do, whether from the web page or the command line. */
@Injectable()
export class Administration {
  constructor(private readonly community: Community) {}

  async overview(): Promise<RoomOverview> {
    const { membership, invites, aliases } = this.community;
    await membership.sync();
    return {
      mode: membership.mode,
      admins: [...membership.admins],
      members: membership.list('member').filter((id) => !membership.admins.has(id)),
      banned: membership.list('banned'),
      invites: await invites.list(),
      aliases: await aliases.list(),
    };
  }

  async perform(asked: AdminAction): Promise<AdminOutcome> {
    const { membership, invites, aliases, webUrl } = this.community;
    switch (asked.action) {
      case 'mode':
        await membership.setMode(asked.mode);
        return { message: `The mode is ${asked.mode}.` };
      case 'add':
        await this.#changeStatus(
          asked.id,
          [undefined, 'member'],
          'member',
          'This id is banned. Unban it first.',
        );
        return { message: `Added ${asked.id}` };
      case 'remove':
        await this.#changeStatus(asked.id, ['member'], undefined, 'This id is not on the list of members.');
        return { message: `Removed ${asked.id}` };
      case 'ban':
        await this.#changeStatus(asked.id, [undefined, 'member', 'banned'], 'banned');
        return { message: `Banned ${asked.id}` };
      case 'unban':
        await this.#changeStatus(asked.id, ['banned'], undefined, 'This id is not banned.');
        return { message: `Unbanned ${asked.id}` };
      case 'invite': {
        const { token, ...invite } = await invites.create(asked.uses, asked.lifeMs);
        const url = `${webUrl}/join?token=${token}`;
        return { message: 'Pass this link on. It is shown only once.', invite: { ...invite, url } };
      }
      case 'revoke-invite':
        await invites.revoke(asked.id);
        return { message: 'Revoked the invite.' };
      case 'revoke-alias':
        await aliases.revoke(asked.name);
        return { message: `Revoked the alias ${asked.name}.` };
    }
  }

  async #changeStatus(
    id: string,
    from: (MemberStatus | undefined)[],
    to: MemberStatus | undefined,
    refusalMessage?: string,
  ): Promise<void> {
    const { membership } = this.community;
    if (membership.admins.has(id)) throw roomRefusal('This id is an admin, by --ssb-room-admins.');
    await membership.change(id, (now) =>
      from.includes(now) ? Promise.resolve({ value: to }) : Promise.reject(roomRefusal(refusalMessage)),
    );
  }
}
