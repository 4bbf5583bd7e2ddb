import { count, duration } from '@waystation/settings';
import type { Command } from 'commander';
import { argumentOf } from '../../arguments.js';
import { note, printJson, printText } from '../../terminal.js';
import { adminClientOf, adminCommand } from './admin-command.js';

/** Each takes one argument, which goes to the room under the name that is given here. */
const ACTIONS = [
  ['mode', 'mode', 'Set the mode: open, community or restricted'],
  ['add', 'id', 'Make an id a member'],
  ['remove', 'id', "End an id's membership"],
  ['ban', 'id', 'Shut an id out, and close its connections'],
  ['unban', 'id', 'Lift a ban'],
  ['revoke-invite', 'id', 'Withdraw an invite, by the id that "list" shows'],
  ['revoke-alias', 'name', 'Free an alias'],
] as const;

interface Overview {
  readonly mode: string;
  readonly admins: string[];
  readonly members: string[];
  readonly banned: string[];
  readonly invites: { id: string; uses: number; expiresAtMs: number }[];
  readonly aliases: { name: string; owner: string }[];
}

export function addRoomCommands(program: Command): void {
  const room = program.command('room').description('Manage a running Scuttlebutt room');
  const list = adminCommand(room, 'list').description('Print the mode, members, bans, invites and aliases');
  list.action(() => printOverview(list));

  const invite = adminCommand(room, 'invite')
    .description('Print the link of a new invite')
    .option('--uses <N>', 'How many may join with it. Default: 1', argumentOf(count))
    .option('--expires <TIME>', 'How long it lasts. Default: 7d', argumentOf(duration));
  invite.action(({ uses, expires }: { uses?: number; expires?: number }) =>
    act(invite, { action: 'invite', uses, lifeMs: expires }),
  );

  for (const [action, field, description] of ACTIONS) {
    const command = adminCommand(room, `${action} <${field}>`).description(description);
    command.action((value: string) => act(command, { action, [field]: value }));
  }
}

async function act(command: Command, action: object): Promise<void> {
  const client = adminClientOf(command);
  const outcome = await client.request<{ message: string; invite?: { url: string } }>('/room', action);
  if (command.opts().json) return printJson(outcome.invite ?? outcome);
  await printText(outcome.invite?.url ?? outcome.message);
  if (outcome.invite) note(outcome.message);
}

async function printOverview(command: Command): Promise<void> {
  const room = await adminClientOf(command).request<Overview>('/room');
  if (command.opts().json) return printJson(room);
  const lines = [
    `mode ${room.mode}`,
    ...room.admins.map((id) => `admin ${id}`),
    ...room.members.map((id) => `member ${id}`),
    ...room.banned.map((id) => `banned ${id}`),
    ...room.invites.map(
      ({ id, uses, expiresAtMs }) => `invite ${id} ${uses} left until ${new Date(expiresAtMs).toISOString()}`,
    ),
    ...room.aliases.map(({ name, owner }) => `alias ${name} ${owner}`),
  ];
  await printText(lines.join('\n'));
}
