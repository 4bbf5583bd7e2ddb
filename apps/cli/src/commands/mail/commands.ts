// Only the flags are here. The work is loaded when it is asked for, which keeps every other command quick.
import { type Command, InvalidArgumentError } from 'commander';
import type { KeyFlags, ReceiveFlags, SendFlags } from './flags.js';

const MAX_TIMEOUT_SECONDS = 86_400;

export function addMailCommands(program: Command): void {
  const withKey = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .requiredOption('--key <FILE>', 'Holds your secret key.')
      .option('--json', 'Print each result as a line of JSON.');
  const withRelay = (name: string, description: string): Command =>
    withKey(name, description)
      .requiredOption('--relay <ZAX_URL>', 'The relay. Repeat it for several.', repeated)
      .option('--timeout <SECONDS>', 'Give up after this long with no progress.', seconds, 20);

  withKey('keygen', 'Make a key file unless it exists, and print its public key').action(
    async (flags: KeyFlags) => (await import('./keygen.js')).keygen(flags),
  );
  withRelay('send', 'Send a message or files')
    .argument('[text...]', 'The message. With none and no --file, or with "-", standard input.')
    .requiredOption('--to <PUBLIC_KEY>', 'The recipient.')
    .option('--file <PATH>', 'A file to send. Repeat it for several.', repeated)
    .option('--introduce', 'First tell the recipient your public key, which it needs to open your mail.')
    .action(async (words: string[], flags: SendFlags) => (await import('./send.js')).send(words, flags));
  withRelay('receive', 'Print waiting messages and save waiting files')
    .requiredOption('--from <PUBLIC_KEY>', 'Whose mail to take. Repeat it for several.', repeated)
    .option('--out <DIR>', 'The folder for files.', '.')
    .option('--follow', 'Keep waiting for more, through any outage.')
    .action(async (flags: ReceiveFlags) => (await import('./receive.js')).receive(flags));
}

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function seconds(text: string): number {
  const value = Number(text);
  if (value > 0 && value <= MAX_TIMEOUT_SECONDS) return value;
  throw new InvalidArgumentError(`It must be a number above 0, and at most ${MAX_TIMEOUT_SECONDS}.`);
}
