#!/usr/bin/env node
import { OperatorError, UsageError, printable } from '@waystation/settings';
import { Command, CommanderError } from 'commander';
import manifest from '../../../package.json' with { type: 'json' };
import { addAccessCommands } from './commands/admin/access.js';
import { addPubCommands } from './commands/admin/pub.js';
import { addPurgeCommand } from './commands/admin/purge.js';
import { addRoomCommands } from './commands/admin/room.js';
import { addBenchCommand } from './commands/bench.js';
import { addDoctorCommand } from './commands/doctor.js';
import { addIdentityCommand } from './commands/identity.js';
import { addMailCommands } from './commands/mail/commands.js';
import { addTelehashCommands } from './commands/telehash/commands.js';
import { addSettingsCommand, addUpCommand } from './commands/up.js';

const WRONG_USAGE = 2;

const program = new Command('waystation')
  .description(manifest.description)
  .version(manifest.version)
  .exitOverride();
addUpCommand(program);
addDoctorCommand(program);
addBenchCommand(program);
addIdentityCommand(program);
addMailCommands(program);
addTelehashCommands(program);
addAccessCommands(program);
addPurgeCommand(program);
addRoomCommands(program);
addPubCommands(program);
addSettingsCommand(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exit(error.exitCode === 0 ? 0 : WRONG_USAGE);
  if (!(error instanceof OperatorError)) throw error;
  console.error(`waystation: ${printable(error.message)}`);
  process.exit(error instanceof UsageError ? WRONG_USAGE : 1);
}
