// Only the flags are here. The work is loaded when it is asked for, which keeps every other command quick.
import { duration } from '@waystation/settings';
import { type Command, InvalidArgumentError } from 'commander';
import { argumentOf } from '../../arguments.js';
import type { ChatFlags, ConnectFlags, HostAndPort, IdentityFlags, ListenFlags } from './flags.js';

export function addTelehashCommands(program: Command): void {
  const withKey = (name: string, description: string): Command =>
    program
      .command(name)
      .description(description)
      .option('--key <FILE>', 'Your identity, made if missing. Default: ~/.config/waystation/key.json');
  const withRelay = (name: string, description: string): Command =>
    withKey(name, description)
      .requiredOption('--relay <URL>', 'A port that serves /.well-known/waystation.json.')
      .option(
        '--timeout <TIME>',
        'To reach the relay, or a peer. Default: 30s',
        argumentOf(duration),
        30_000,
      );

  withKey('hashname', 'Print the hashname that listen, connect and chat use')
    .option('--json', 'Print the hashname and the public keys as JSON.')
    .action(async (flags: IdentityFlags) => (await import('./identity.js')).printHashname(flags));
  withRelay('listen', 'Wait for "connect", and pipe standard input and output')
    .requiredOption('--allow <HASHNAME>', 'Who may connect. Repeat it for several.', repeated)
    .option('--forward <[HOST:]PORT>', 'Join each stream to this TCP port instead, until stopped.', address)
    .action(async (flags: ListenFlags) => (await import('./streams.js')).listen(flags));
  withRelay('connect', 'Dial a "listen", and pipe standard input and output')
    .argument('<HASHNAME>', 'What "listen" printed.')
    .option('--port <[HOST:]PORT>', 'Carry each connection to this TCP port instead, until stopped.', address)
    .action(async (to: string, flags: ConnectFlags) => (await import('./streams.js')).connect(to, flags));
  withRelay('chat', 'Lead a chat, or join one')
    .argument('[ADDRESS]', 'What the leader printed. Without it, you lead.')
    .option('--allow <HASHNAME>', 'For the leader: who may join. Repeat it for several.', repeated)
    .option('--name <NAME>', 'What the others see. Default: the start of your hashname.')
    .option('--json', 'Print each message as a line of JSON.')
    .action(async (to: string | undefined, flags: ChatFlags) => (await import('./chat.js')).chat(to, flags));
}

function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

function address(text: string): HostAndPort {
  const [, ipv6, name, port] = /^(?:\[([\da-f:.]+)\]:|([\w.-]+):)?(\d{1,5})$/i.exec(text.trim()) ?? [];
  if (Number(port) <= 0xffff) return { host: ipv6 ?? name ?? '127.0.0.1', port: Number(port) };
  throw new InvalidArgumentError('It must be such as 8080, localhost:8080 or [::1]:8080.');
}
