import { CURRENT, RELEASES } from '../releases';
import { CommandOutput } from './command-output';
import { expectFactsKept } from './facts';
import { startFullRelay } from './full-relay';
import { helpFacts, readAllHelp } from './help';

/** A command that waits for what never comes should not hold up the run for long. */
const USE_LIMIT_MS = 90_000;

const RELAY_USES = [
  ['keygen, send and receive', 'useMail'],
  ['hashname, listen, connect and chat', 'useTelehash'],
  ['access', 'useAccess'],
  ['room, with an alias from the library', 'useRoom'],
  ['invite and pub, with a feed from the library', 'usePub'],
  ['doctor', 'useDoctor'],
];
const ALL_USES = [...RELAY_USES, ['identity, bench and exit codes', 'useAlone']];

async function factsOf(use, build, relay) {
  const output = new CommandOutput(build, relay);
  await output[use]();
  return output.facts;
}

describe.each(RELEASES)('release $name', (release) => {
  let releasedHelp, releasedRelay, currentRelay;

  const factsByUse = new Map();
  async function releasedFactsOf(use) {
    if (!factsByUse.has(use)) factsByUse.set(use, await factsOf(use, release, releasedRelay));
    return factsByUse.get(use);
  }

  beforeAll(async () => {
    releasedHelp = await readAllHelp(release);
    [releasedRelay, currentRelay] = await Promise.all([startFullRelay(release), startFullRelay(CURRENT)]);
  });

  test('every command, argument, flag and default is still there', async () => {
    const released = releasedHelp.flatMap(helpFacts);
    expect(released).toContain('waystation room invite --uses defaults to 1');
    expectFactsKept(released, (await readAllHelp(CURRENT)).flatMap(helpFacts));
  });

  test.each(ALL_USES)(
    "today's output has the same fields: %s",
    async (_, use) => expectFactsKept(await releasedFactsOf(use), await factsOf(use, CURRENT, currentRelay)),
    USE_LIMIT_MS,
  );

  test.each(RELAY_USES)(
    "the release's commands work with today's relay: %s",
    async (_, use) => expectFactsKept(await releasedFactsOf(use), await factsOf(use, release, currentRelay)),
    USE_LIMIT_MS,
  );

  test('these tests use every command that has --json', async () => {
    const facts = [];
    for (const [, use] of ALL_USES) facts.push(...(await releasedFactsOf(use)));
    const withJson = releasedHelp
      .filter(({ flags }) => flags.some(({ names }) => names.includes('--json')))
      .map(({ words }) => `waystation ${words.join(' ')} --json`);
    expect(withJson).not.toEqual([]);
    expect(withJson.filter((command) => !facts.some((fact) => fact.startsWith(command)))).toEqual([]);
  });
});
