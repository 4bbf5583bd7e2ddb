import { AdminClient } from '@waystation/access/admin-client';
import type { Command } from 'commander';
import { ALL_SETTINGS, readSettings } from '../../settings.js';

const SHARED_WITH_UP = new Set(['config', 'dataDir', 'adminHost', 'adminPort', 'adminToken']);

/** A subcommand that acts on a running relay, which it finds by the same flags, variables and file as `up`. */
export function adminCommand(parent: Command, usage: string): Command {
  const command = parent.command(usage).option('--json', 'Print the result as JSON.');
  for (const { key, flag, kind } of ALL_SETTINGS) {
    if (SHARED_WITH_UP.has(key)) command.option(`${flag} <${kind.placeholder}>`, 'As given to the relay.');
  }
  return command;
}

export function adminClientOf(command: Command): AdminClient {
  return new AdminClient(readSettings(command.opts()));
}
