import { UsageError, count, duration } from '@waystation/settings';
import type { Command } from 'commander';
import { printJson, printText } from '../../terminal.js';
import { adminClientOf, adminCommand } from './admin-command.js';

const STANCES = {
  follow: 'Follow a feed, as an invite would',
  unfollow: 'Undo "follow" or "block"',
  block: 'Neither take nor serve a feed, whoever follows it',
};

export function addPubCommands(program: Command): void {
  const invites = program.command('invite').description('Make a Scuttlebutt invite');
  const invite = adminCommand(invites, 'pub')
    .description('Print an invite code for a running pub')
    .option('--uses <N>', 'How many feeds it admits.', '1')
    .option('--expires <TIME>', 'How long it lasts.', '30d');
  invite.action(async (flags: { uses: string; expires: string }) => {
    const request = {
      uses: read('--uses', count, flags.uses),
      lifeMs: read('--expires', duration, flags.expires),
    };
    await act(invite, 'invites', request, (answer) => answer.invite);
  });

  const pub = program.command('pub').description('Manage a running Scuttlebutt pub');
  for (const [stance, description] of Object.entries(STANCES)) {
    const command = adminCommand(pub, stance).description(description).argument('<feed>', 'As @KEY.ed25519');
    command.action((feed: string) => act(command, 'contacts', { stance, feed }, ({ id }) => id));
  }
  const revoke = adminCommand(pub, 'revoke-invites').description('End every open invite');
  revoke.action(() => act(revoke, 'invites/revoke', {}, ({ revoked }) => `Invites revoked: ${revoked}`));
}

function read(flag: string, kind: typeof count, text: string): number {
  try {
    return kind.parse(text);
  } catch (error) {
    throw new UsageError(`${flag} ${(error as Error).message}`);
  }
}

/** Each route gives one of these. */
interface Answer {
  readonly invite: string;
  readonly id: string;
  readonly revoked: number;
}

async function act(
  command: Command,
  route: string,
  request: object,
  asText: (answer: Answer) => string,
): Promise<void> {
  const answer = await adminClientOf(command).request<Answer>(`/ssb-pub/${route}`, request);
  await (command.opts().json ? printJson(answer) : printText(asText(answer)));
}
