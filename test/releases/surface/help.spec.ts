import { helpFacts, parseHelp } from './help';

const HELP = `Usage: waystation send [options] [command] <to> [text...]

Options:
  -q, --quiet        Say less.
  --level <low|high> Wraps before its value. Default:
                     low
  --private [on|off] A switch. Default: off (preset: "on")
  --out <DIR>        A folder. (default: ".")
  --host <HOST>      Default: the first host.

Commands:
  again [options]    Repeat, as with
                     --quiet
`;

test('help gives its commands, argument counts, flags, choices and literal defaults', () => {
  const facts = helpFacts(parseHelp(['send'], HELP));
  expect(facts.map((fact) => fact.replace('waystation send ', ''))).toEqual([
    'again is a command',
    'takes 1 arguments',
    'takes 2 arguments',
    'takes any number of arguments',
    '-q can be given alone',
    '--quiet can be given alone',
    '--level takes a value',
    '--level defaults to low',
    '--level takes "low"',
    '--level takes "high"',
    '--private takes a value',
    '--private can be given alone',
    '--private defaults to off',
    '--private takes "on"',
    '--private takes "off"',
    '--out takes a value',
    '--out defaults to .',
    '--host takes a value',
  ]);
});
