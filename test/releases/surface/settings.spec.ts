import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/cleanup';
import { TestRelay, waystation } from '../../support/relay';
import { CURRENT, RELEASES } from '../releases';
import { readHelp } from './help';
import { mapInBatches } from './run';

/** No setting takes this: it is too long for a name, has a space, and is a path beneath a file. */
const INVALID = `${__filename}/not valid ${'!'.repeat(100)}`;
const STARTED_OR_REFUSED = /^Waystation is up|^waystation: .*\n|^error: .*\n/m;

const variableOf = (key) => `WAYSTATION_${key.replaceAll('-', '_').toUpperCase()}`;
const allInvalid = (values) => Object.fromEntries(Object.keys(values).map((key) => [key, INVALID]));

/** Starts today's relay. Each source holds values by YAML key, such as `zax-port`. */
function up({ flags = {}, variables = {}, file = undefined }) {
  const folder = temporaryFolder();
  const args = Object.entries(flags).flatMap(([key, value]) => [`--${key}`, value]);
  // These keep the default data folder out of the user's own.
  const env = { ...process.env, HOME: folder, XDG_STATE_HOME: folder };
  for (const [key, value] of Object.entries(variables)) env[variableOf(key)] = value;
  if (file) {
    const lines = Object.entries(file).map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`);
    writeFileSync(join(folder, 'settings.yaml'), lines.join(''));
    args.push('--config', join(folder, 'settings.yaml'));
  }
  return waystation(['up', ...args], { bin: CURRENT.bin, env });
}

/** The first line of the banner or of the error. */
async function outcomeOf(sources) {
  const child = up(sources);
  const [line] = await child.waitFor(STARTED_OR_REFUSED);
  await child.stop('SIGKILL');
  return line;
}

describe.each(RELEASES)('the settings of release $name', (release) => {
  /** The release's defaults by key, but with free ports. */
  const defaults = {};
  const withoutDefault = [];

  beforeAll(async () => {
    const { flags } = await readHelp(release, ['up']);
    for (const { names, placeholder, defaultValue } of flags.filter((flag) => flag.placeholder !== '')) {
      const key = names.at(-1).slice('--'.length);
      if (defaultValue === undefined) withoutDefault.push(key);
      else defaults[key] = placeholder === '<PORT>' ? '0' : defaultValue;
    }
    expect(Object.keys(defaults)).toContain('zax-port');
    expect(withoutDefault).toContain('redis');
  });

  // One start covers all that have a default: a setting that is not read leaves the invalid value below it in force.
  test('are read from flags, which beat variables', async () => {
    expect(await outcomeOf({ flags: defaults, variables: allInvalid(defaults) })).toBe('Waystation is up');
  });

  test('are read from variables, which beat the file', async () => {
    expect(await outcomeOf({ variables: defaults, file: allInvalid(defaults) })).toBe('Waystation is up');
  });

  test('are keys of the file, which may have no other keys', async () => {
    expect(await outcomeOf({ file: defaults })).toBe('Waystation is up');
    expect(await outcomeOf({ file: { ...defaults, 'no-such-key': '1' } })).toContain('no-such-key');
  });

  test.each(['variables', 'file'])('stop the start if a value in the %s is invalid', async (source) => {
    const outcome = await outcomeOf({ [source]: { ...defaults, 'zax-difficulty': INVALID } });
    expect(outcome).toContain(INVALID);
  });

  test.each(['variables', 'file'])('are read from the %s if they have no default', async (source) => {
    const keys = withoutDefault.filter((key) => source !== 'file' || key !== 'config');
    const unread = await mapInBatches(keys, async (key) => {
      const outcome = await outcomeOf({ flags: { ...defaults, roles: 'all' }, [source]: { [key]: INVALID } });
      const isNamed = [key, variableOf(key), INVALID].some((text) => outcome.includes(text));
      return isNamed && !/unknown/i.test(outcome) ? [] : [`${key}: ${outcome}`];
    });
    expect(unread.flat()).toEqual([]);
  });

  test('name the same roles', async () => {
    const released = await TestRelay.spawn({ bin: release.bin, roles: 'all' });
    const [, roles] = await released.child.waitFor(/^Waystation is up: (.+)$/m);
    expect(await outcomeOf({ flags: { ...defaults, roles } })).toBe('Waystation is up');
  });
});
