#!/usr/bin/env node
import { OperatorError, UsageError, printable } from '@waystation/service/command-line';
import { Command, CommanderError } from 'commander';
import manifest from '../../../package.json' with { type: 'json' };
import { addDoctorCommand } from './doctor/command.js';
import { addAccessCommands } from './access.js';
import { addBenchCommand } from './bench/command.js';
import { addIdentityCommand } from './identity.js';
import { addMailCommands } from './mail/commands.js';
import { addRoomCommands } from './room.js';
import { addPubCommands } from './ssb-pub.js';
import { addTelehashCommands } from './telehash/commands.js';
import { addSettingsCommand, addUpCommand } from './up.js';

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
