import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { CURRENT, RELEASES } from '../releases';
import { Declarations } from './declarations';
import { expectFactsKept } from './facts';
import { librariesOf, manifestOf } from './package-exports';
import { runProgram } from './run';

function entryPointFacts(build) {
  const { name, bin, exports } = manifestOf(build);
  const commands = Object.entries(bin).filter(([, file]) => existsSync(join(build.root, file)));
  return [
    ...commands.map(([command]) => `the package installs the command ${command}`),
    ...Object.keys(exports).map((path) => `${name}${path.slice(1)} is exported`),
    ...[...librariesOf(build).keys()].map((library) => `${library} has types`),
  ];
}

describe.each(RELEASES)('release $name', (release) => {
  const libraries = librariesOf(release);
  let declarations;

  beforeAll(() => {
    declarations = new Declarations([...libraries.values(), ...librariesOf(CURRENT).values()]);
  });

  test('every command and export path of the package is still there', () => {
    expectFactsKept(entryPointFacts(release), entryPointFacts(CURRENT));
  });

  test("its declarations and today's compile", () => {
    expect(declarations.errors()).toEqual([]);
  });

  describe.each([...libraries.keys()])('%s', (library) => {
    test('still has every runtime export', async () => {
      const listExports = async (build) =>
        (await runProgram(build, 'list-exports.mjs', [library])).match(/.+/g) ?? [];
      expectFactsKept(await listExports(release), await listExports(CURRENT));
    });

    test('still has every type, with compatible members', () => {
      expect(declarations.breaks(libraries.get(library), librariesOf(CURRENT).get(library))).toEqual([]);
    });
  });
});
