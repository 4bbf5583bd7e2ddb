// Nx orders and selects work by what each project declares, so the declarations must match the code.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../support/relay';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const run = (command, ...args) => execFileSync(command, args, { cwd: ROOT, encoding: 'utf8' });

const files = run('git', 'ls-files', '--cached', '--others', '--exclude-standard', 'apps', 'libs', 'test')
  .split('\n')
  .filter((file) => file && existsSync(join(ROOT, file)));
const packages = files.filter((file) => /^(apps|libs)\/.*package\.json$/.test(file)).map(dirname);
const testProjects = files.filter((file) => file.endsWith('/project.json')).map(dirname);
const isTest = (file) => /\.(spec|fixture)\.ts$/.test(file);

function projectsImportedBy(sources) {
  const imports = sources.flatMap((file) => [
    ...read(file).matchAll(/(?:from |import\()'(@waystation\/[\w-]+)/g),
  ]);
  return [...new Set(imports.map(([, name]) => name))].sort();
}

test.each(packages)(
  '%s declares exactly the projects that it imports, has a layer, and has tests',
  (root) => {
    const { dependencies = {}, devDependencies = {}, nx } = JSON.parse(read(`${root}/package.json`));
    const own = files.filter((file) => file.startsWith(`${root}/`) && file.endsWith('.ts'));

    expect(Object.keys(dependencies).sort()).toEqual(projectsImportedBy(own.filter((file) => !isTest(file))));
    expect(Object.keys({ ...dependencies, ...devDependencies }).sort()).toEqual(projectsImportedBy(own));
    expect(nx.tags).toEqual([expect.stringMatching(/^layer:/)]);
    expect(Object.keys(nx.targets)).toEqual(expect.arrayContaining(['lint', 'typecheck', 'test']));
    expect(own.filter((file) => file.endsWith('.spec.ts'))).not.toEqual([]);
  },
);

test('every test belongs to a project', () => {
  const roots = [...packages, ...testProjects];
  const specs = files.filter((file) => file.endsWith('.spec.ts'));
  expect(specs.filter((file) => !roots.some((root) => file.startsWith(`${root}/`)))).toEqual([]);
});

test.each([
  ['apps/zax-relay/src/http/zax-server.ts', 'test-zax'],
  ['apps/demo/src/main.ts', 'test-zax'],
  ['libs/protocol/telehash/src/index.ts', 'test-telehash'],
  ['test/support/wait.ts', '@waystation/engine'],
])('a change to %s affects %s', (file, project) => {
  const affected = run('node_modules/.bin/nx', 'show', 'projects', '--affected', `--files=${file}`, '--json');
  expect(JSON.parse(affected)).toContain(project);
});
