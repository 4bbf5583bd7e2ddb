// Reads a build's commands, arguments and flags from what `--help` prints.
import type { Build } from '../releases';
import { mapInBatches, runCommand } from './run';

export interface Flag {
  /** Such as `['-h', '--help']`. */
  names: string[];
  /** Such as `<PORT>` or `[on|off]`, or empty. */
  placeholder: string;
  /** Only a literal one. A default in prose may be reworded. */
  defaultValue?: string;
}

export interface Help {
  /** Such as `['room', 'add']`. */
  words: string[];
  /** Such as `['<id>']`. */
  operands: string[];
  flags: Flag[];
  subcommands: string[];
}

export function parseHelp(words: string[], text: string): Help {
  const unwrapped = text.replace(/\n {3,}/g, ' ');
  const [usage] = unwrapped.split('\n');
  const operands = usage.match(/[<[]\S+/g)?.filter((one) => !['[options]', '[command]'].includes(one)) ?? [];

  const flagLines = unwrapped.matchAll(/^ {2}(-[\w-]+(?:, -[\w-]+)*)(?: ([<[]\S+))?(.*)$/gm);
  const flags = [...flagLines].map(([, names, placeholder = '', description]) => {
    const literal = /\(default: "?([^\s")]+)"?[,)]|Default: (\S*[^\s.])(?: \(.*\))?$/.exec(description);
    return { names: names.split(', '), placeholder, defaultValue: literal?.[1] ?? literal?.[2] };
  });

  const [, commandLines = ''] = unwrapped.split(/^Commands:$/m);
  const subcommands = [...commandLines.matchAll(/^ {2}(\w\S*)/gm)].flatMap(([, names]) => names.split('|'));
  return { words, operands, flags, subcommands };
}

export async function readHelp(build: Build, words: string[]) {
  return parseHelp(words, await runCommand(build, [...words, '--help']));
}

/** The help of the program, and of every command at any depth. */
export async function readAllHelp(build: Build): Promise<Help[]> {
  const all = [];
  let level = [[]];
  while (level.length > 0) {
    const pages = await mapInBatches(level, (words) => readHelp(build, words));
    all.push(...pages);
    level = pages.flatMap(({ words, subcommands }) =>
      subcommands.filter((name) => name !== 'help').map((name) => [...words, name]),
    );
  }
  return all;
}

export function helpFacts({ words, operands, flags, subcommands }: Help) {
  const command = ['waystation', ...words].join(' ');
  const requiredCount = operands.filter((operand) => operand.startsWith('<')).length;
  // One fact for each number of arguments that is allowed, so that a command may come to allow more.
  const counts = [...Array(operands.length + 1).keys()].slice(requiredCount);
  return [
    ...subcommands.map((name) => `${command} ${name} is a command`),
    ...counts.map((count) => `${command} takes ${count} arguments`),
    ...(operands.at(-1)?.includes('...') ? [`${command} takes any number of arguments`] : []),
    ...flags.flatMap((flag) => flag.names.flatMap((name) => flagFacts(`${command} ${name}`, flag))),
  ];
}

function flagFacts(flag: string, { placeholder, defaultValue }: Flag) {
  const facts = [];
  if (placeholder !== '') facts.push(`${flag} takes a value`);
  if (!placeholder.startsWith('<')) facts.push(`${flag} can be given alone`);
  if (defaultValue !== undefined) facts.push(`${flag} defaults to ${defaultValue}`);
  const choices = placeholder.includes('|') ? placeholder.slice(1, -1).split('|') : [];
  return [...facts, ...choices.map((choice) => `${flag} takes "${choice}"`)];
}
