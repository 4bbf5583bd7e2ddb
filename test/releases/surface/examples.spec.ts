import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import { projectUsing } from '../../support/guide';
import { CURRENT, RELEASES } from '../releases';
import { COMPILER_OPTIONS, messageOf } from './declarations';
import { pagesWithExamples, programsOf, runExamples } from './example-pages';
import { startFullRelay } from './full-relay';
import { librariesOf } from './package-exports';

/** An example that waits for what never comes should not hold up the run for long. */
const EXAMPLE_LIMIT_MS = 60_000;
const UNRESOLVED = /^Cannot find (name|module)|has no exported member/;

/** The compiler's errors in the examples of `release`, when they import the libraries of `library`. */
function typeErrors(release, library) {
  const project = projectUsing(library.root);
  const pageByFile = new Map();
  for (const page of pagesWithExamples(release)) {
    for (const code of programsOf(release, page)) {
      const file = join(project, `example-${pageByFile.size}.mjs`);
      writeFileSync(file, code);
      pageByFile.set(file, page);
    }
  }
  const program = ts.createProgram([...pageByFile.keys()], {
    ...COMPILER_OPTIONS,
    checkJs: true,
    strict: false,
  });
  return [...pageByFile].flatMap(([file, page]) => {
    const source = program.getSourceFile(file);
    const errors = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
    return errors.map((error) => ({
      place: `${file.slice(project.length)}:${error.start}`,
      text: messageOf(error),
      page,
    }));
  });
}

let relay;
beforeAll(async () => {
  relay = await startFullRelay(CURRENT);
});

describe.each(RELEASES)('the examples of release $name', (release) => {
  const pages = pagesWithExamples(release);

  test('use every library', () => {
    const code = pages.flatMap((page) => programsOf(release, page)).join('');
    const unused = [...librariesOf(release).keys()].filter((library) => !code.includes(`'${library}'`));
    expect(unused).toEqual([]);
  });

  // They are plain JavaScript, and some had type errors when they were released.
  test("resolve every name, and have no new type error with today's libraries", () => {
    const released = typeErrors(release, release);
    expect(released.filter(({ text }) => UNRESOLVED.test(text))).toEqual([]);
    const isNew = (error) => !released.some(({ place }) => place === error.place);
    expect(typeErrors(release, CURRENT).filter(isNew)).toEqual([]);
  });

  describe.each([
    ["today's libraries", CURRENT],
    ["the release's libraries", release],
  ])("on %s, with today's relay", (_, library) => {
    test.each(pages)(
      '%s',
      (page) => runExamples(release, page, projectUsing(library.root), relay),
      EXAMPLE_LIMIT_MS,
    );
  });
});
